import pytest
from hypothesis import given
from hypothesis import strategies as st

from skerry.runtime.cluster.relay import next_hop


def route(source, target):
    hosts = [source]
    while hosts[-1] != target and len(hosts) < 10:
        hosts.append(next_hop(hosts[-1], target))
    return hosts


@given(st.integers(0, 99_999), st.integers(0, 99_999))
def test_a_route_is_short_and_passes_only_hosts_that_exist(source, target):
    hosts = route(source, target)
    assert hosts[-1] == target
    assert len(hosts) <= 4
    assert 0 <= min(hosts) <= max(hosts) == max(source, target)


@pytest.mark.parametrize("owner", [0, 3, 5000])
def test_an_owner_that_feeds_ten_thousand_hosts_has_few_peers(owner):
    others = [host for host in range(10_000) if host != owner]
    assert len({route(owner, host)[1] for host in others} | {route(host, owner)[-2] for host in others}) <= 128
