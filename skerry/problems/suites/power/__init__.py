"""Environmental and economic dispatch: generating units, and the ways in which their outputs meet a demand."""
