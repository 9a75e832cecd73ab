"""Every proxy's proven bounds on the test loads."""

import pyarrow as pa

from dualproxy.files.stored.parquet import write_dataset
from dualproxy.files.stored.records import load_batches
from dualproxy.proxies.bank.bank import Bank
from dualproxy.proxies.interface import Proxy
from dualproxy.proxies.loading import load_proxy


def evaluate_proxies(*, proxies: list[str], test: str, bounds: str) -> None:
    columns: dict[str, pa.ChunkedArray] = {}
    methods = {}
    for path in proxies:
        proxy = load_proxy(path)
        methods[proxy.method] = proxy.provenance | {"label": proxy.label}
        columns |= _bounds(proxy, proxy.method, test)
        if isinstance(proxy, Bank):
            sizes = [2**k for k in range(2, 20) if 2**k < proxy.provenance["solves"]]
            methods[proxy.method] |= {"smaller_sizes": sizes}
            for size in sizes:
                columns |= _bounds(proxy.first(size), f"{proxy.method}-{size}", test)
    write_dataset(bounds, pa.table(columns), "bounds", {"methods": methods})


def evaluate_sdp_bank(*, proxy: str, test: str, bounds: str) -> None:
    evaluate_proxies(proxies=[proxy], test=test, bounds=bounds)


def _bounds(proxy: Proxy, name: str, test: str) -> dict[str, pa.ChunkedArray]:
    batches = load_batches(test, proxy.relaxation.network)
    instances, bounds = zip(
        *((batch.instance, proxy.bound(batch)) for batch in batches), strict=True
    )
    return {"instance": pa.chunked_array(instances), name: pa.chunked_array(bounds)}
