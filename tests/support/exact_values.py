"""What the exact check makes of a part of a dual."""

from dualproxy.exact.sources import generator_value


def generators_value(network, active, reactive, with_costs):
    """At the buses' active and reactive prices."""
    return sum(
        generator_value(network, g, active[bus], reactive[bus], with_costs)
        for g, bus in enumerate(network.gen_bus)
    )
