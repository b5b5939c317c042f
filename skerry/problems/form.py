"""Release 0.1.0 named this class in the pickle of an unfinished niching run's `Result`."""

from skerry.problems.formulation import Formulation

Form = Formulation
