"""Why a pandapower net cannot be converted, by the names of its tables and columns."""

from typing import Any

from dualproxy.errors import InputError

MAX_INDEX = 100_000_000

_MODELLED = "bus load sgen motor storage gen shunt ext_grid line trafo trafo3w impedance ward xward"
_MODELLED += " dcline"
_NO_PART_OF_THE_OPF = "controller protection"
# With `in_service`. pandapower fails on an empty cell in these, or spreads it to other buses.
_NEVER_EMPTY = {
    "bus": "vn_kv",
    "ext_grid": "bus controllable",
    "gen": "bus slack",
    **dict.fromkeys(("load", "sgen", "storage"), "bus p_mw q_mvar scaling"),
    "motor": "bus pn_mech_mw loading_percent efficiency_percent cos_phi scaling",
    "shunt": "bus p_mw q_mvar step",
    **dict.fromkeys(("ward", "xward"), "bus ps_mw qs_mvar pz_mw qz_mvar"),
    "line": "from_bus to_bus",
    "trafo": "hv_bus lv_bus",
    "switch": "bus element et closed",
}
_LIMITS = {
    **dict.fromkeys(("gen", "sgen", "load", "storage"), "min_p_mw max_p_mw min_q_mvar max_q_mvar"),
    "dcline": "max_p_mw min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar",
}


def check_net(source: str, net: Any) -> None:
    """Raises InputError at the first thing that cannot be converted, or not safely."""
    _refuse_other_elements(source, net)
    _refuse_empty_cells(source, net)
    _refuse_huge_indices(source, net)


def missing_limits(net: Any) -> str:
    """Words for the columns of limits that `runopp` needs and the net lacks."""
    causes = []
    for name, needed in _LIMITS.items():
        table, columns = net[name], needed.split()
        flags = table.reindex(columns=["controllable"]).controllable
        is_controllable = ~flags.isin([False]) if name in ("gen", "dcline") else flags.isin([True])
        if is_controllable.any() and (lacking := [key for key in columns if key not in table]):
            causes.append(f"net.{name} needs {', '.join(columns)}, and lacks {', '.join(lacking)}")
    return "; ".join(causes)


def _refuse_other_elements(source: str, net: Any) -> None:
    for name, table in net.items():
        is_element = "in_service" in getattr(table, "columns", ()) and name[0] != "_"
        is_known = name in (*_MODELLED.split(), *_NO_PART_OF_THE_OPF.split())
        if is_element and not is_known and table["in_service"].any():
            raise InputError(
                f"{source}: net.{name} is not modelled, and without it the bound would be "
                "another grid's; take its elements out of service"
            )


def _refuse_empty_cells(source: str, net: Any) -> None:
    for name in (*_MODELLED.split(), "switch"):
        table = net[name]
        for column in table.columns.intersection(
            ["in_service", *_NEVER_EMPTY.get(name, "").split()]
        ):
            if len(empty := table.index[table[column].isna()]):
                raise InputError(
                    f"{source}: net.{name}.{column} is empty at index {empty[0]}; "
                    "give every row a value"
                )


def _refuse_huge_indices(source: str, net: Any) -> None:
    """pandapower looks buses and generators up in arrays as long as their highest index."""
    indices = {name: net[name].index for name in ("bus", "ext_grid", "gen", "xward")}
    for name in ("sgen", "load", "storage"):
        if "controllable" in net[name]:
            indices[name] = net[name].index[net[name].controllable.isin([True])]
    for name, index in indices.items():
        if index.dtype.kind in "iuf" and index.max() > MAX_INDEX:
            raise InputError(
                f"{source}: net.{name} has the index {index.max():,}, over the limit of "
                f"{MAX_INDEX:,}; renumber with pandapower's create_continuous_elements_index"
            )
