"""Models, outbreaks and partitions as JSON and numeric arrays, and back. Nothing here holds code."""

import json
import re
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from cilm.clustering.methods import DPMM, KMeans
from cilm.clustering.partition import Partition
from cilm.data.calendar import Calendar
from cilm.data.location import Location
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.data.screening import Screening
from cilm.data.series import Series
from cilm.model.kernels import Recorded
from cilm.model.model import Model
from cilm.runtime.errors import listing
from cilm.text.names import bare_key, key

Record = dict[str, Any]
_TABLES = {"tests": Screening, "absences": Absences, "location": Location, "populations": Populations}
_METHODS = {"DPMM": DPMM, "KMeans": KMeans}


class Arrays(dict[str, np.ndarray]):
    """`put` moves an array here and gives the JSON that stands for it. `take` is its inverse."""

    def put(self, name: str, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value.item() if isinstance(value, np.generic) else value
        if value.dtype.kind in "biuf":
            self[name] = value
            return {"array": name}
        # As UTF-8 JSON, any text survives, and a million ids are one block instead of a million strings.
        self[name] = np.frombuffer(json.dumps(value.tolist(), default=str).encode(), np.uint8)
        return {"text": name}

    def take(self, value: Any) -> Any:
        if isinstance(value, dict) and value.keys() == {"array"}:
            return self[value["array"]]
        if isinstance(value, dict) and value.keys() == {"text"}:
            return np.array(json.loads(self[value["text"]].tobytes()), dtype=object)
        return tuple(value) if isinstance(value, list) else value

    def adopt(self, prefix: str, others: "Arrays") -> None:
        """For the arrays of a second model or fit, whose names would clash. `under` is its inverse."""
        self.update({f"{prefix}.{name}": array for name, array in others.items()})

    def under(self, prefix: str) -> "Arrays":
        return Arrays(
            {n.removeprefix(f"{prefix}."): x for n, x in self.items() if n.startswith(f"{prefix}.")}
        )


def _pack(item: Any, prefix: str, arrays: Arrays, **special: Any) -> Record:
    plain = (field.name for field in fields(item) if field.name not in special)
    return {name: arrays.put(f"{prefix}_{name}", getattr(item, name)) for name in plain} | special


def _unpack(record: Record, arrays: Arrays, **special: Any) -> Record:
    return {name: arrays.take(value) for name, value in record.items() if name not in special} | special


def pack_arrays(item: Any, prefix: str, arrays: Arrays, **special: Any) -> Record:
    """A named tuple of arrays."""
    plain = (name for name in item._fields if name not in special)
    return {name: arrays.put(f"{prefix}_{name}", getattr(item, name)) for name in plain} | special


def pack_outbreak(outbreak: Outbreak, arrays: Arrays) -> Record:
    covariates = []
    for place, (name, column) in enumerate(outbreak.covariates.items()):
        numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        cells = column if numeric else column.astype(object).where(column.notna(), None)
        values = arrays.put(f"covariate_{place}", cells.to_numpy())
        record = {"name": str(name), "dtype": str(column.dtype), "values": values}
        if isinstance(column.dtype, pd.CategoricalDtype):
            record["categories"] = arrays.put(f"categories_{place}", column.cat.categories.to_numpy())
            record["ordered"] = bool(column.cat.ordered)
        covariates.append(record)
    tables = {name: (rows := getattr(outbreak, name)) and pack_arrays(rows, name, arrays) for name in _TABLES}
    series = [pack_arrays(each, f"series_{place}", arrays) for place, each in enumerate(outbreak.series)]
    calendar = asdict(outbreak.calendar)
    return _pack(
        outbreak, "outbreak", arrays, covariates=covariates, calendar=calendar, series=series, **tables
    )


def unpack_outbreak(record: Record, arrays: Arrays, model: Model) -> Outbreak:
    columns = {column["name"]: _column(column, arrays) for column in record["covariates"]}
    formulas = key(" ".join(model.formulas.values()))
    for (name, cells), column in zip(columns.items(), record["covariates"], strict=True):
        # A file with no "ordered" was fitted with its categories in alphabetical order, whatever their own.
        if "categories" in column and "ordered" not in column and bare_key(name) in formulas:
            columns[name] = cells.cat.reorder_categories(sorted(cells.cat.categories, key=str))
    covariates = pd.DataFrame(columns, index=range(len(arrays.take(record["infected"]))))
    tables = {
        name: record.get(name) and kind(**_unpack(record[name], arrays)) for name, kind in _TABLES.items()
    }
    series = tuple(Series(**_unpack(each, arrays)) for each in record.get("series", ()))
    calendar = Calendar(**record["calendar"])
    record = {"backdated": record.get("partial", False), **record}  # for the versions that did not save it
    return Outbreak(
        **_unpack(record, arrays, covariates=covariates, calendar=calendar, series=series, **tables)
    )


def overflow_warnings(record: Record, model: Model) -> list[str]:
    """Versions that did not save `from_onsets` did a formula's arithmetic in each column's own type."""
    formulas = " ".join(model.formulas.values())
    narrow = [c["name"] for c in record["covariates"] if re.fullmatch(r"u?int(8|16|32)", c["dtype"].lower())]
    used = [name for name in narrow if bare_key(name) in key(formulas)]
    if "from_onsets" in record or not (used and re.search(r"[:*]|I\(|square", formulas)):
        return []
    return [
        f"An earlier version made this fit, and its arithmetic on {listing(used)} could overflow. Fit it again."
    ]


def hindsight_warnings(outbreak: Outbreak, today: int) -> list[str]:
    """A note on a fit from an earlier version, if it used cases that had not been found by its window's end."""
    early = np.flatnonzero((outbreak.found <= today) & (replace(outbreak, backdated=False).found > today))
    if not len(early):
        return []
    return [
        f"An earlier version made this fit, and it used the times of {outbreak.name(early)}, which were learned "
        "only after its window. Its forecasts will look better than real ones. Read the data and fit it again."
    ]


def _column(record: Record, arrays: Arrays) -> pd.Series:
    values = pd.Series(arrays.take(record["values"]))
    if "categories" in record:
        categories = arrays.take(record["categories"])
        return values.astype(pd.CategoricalDtype(categories, record.get("ordered", False)))
    try:
        return values.astype(record["dtype"])
    except (TypeError, ValueError, NotImplementedError):  # an extension type is kept as its text
        return values


def pack_partition(partition: Partition | None, arrays: Arrays) -> Record | None:
    return None if partition is None else _pack(partition, "partition", arrays)


def unpack_partition(record: Record | None, arrays: Arrays) -> Partition | None:
    return None if record is None else Partition(**_unpack(record, arrays))


def pack_model(model: Model, arrays: Arrays) -> Record:
    """The model of a fit, whose networks are edges already."""
    clusters, kernel = model.clusters, model.kernel
    if isinstance(clusters, DPMM | KMeans):
        settings = clusters.settings if isinstance(clusters, DPMM) else asdict(clusters)
        clusters = {"method": type(clusters).__name__, "settings": settings}
    elif isinstance(clusters, Partition):
        clusters = {"method": "Partition"}
    networks = [
        [name, [arrays.put(f"network_{place}_{part}", x) for part, x in network.contacts._asdict().items()]]
        for place, (name, network) in enumerate(model.networks.items())
    ]
    kernel = asdict(kernel) if isinstance(kernel, Recorded) else kernel and kernel.name
    clusters = arrays.put("model_clusters", clusters)
    return _pack(model, "model", arrays, clusters=clusters, kernel=kernel, networks=networks)


def unpack_model(record: Record, arrays: Arrays, partition: Partition | None, hidden: bool) -> Model:
    """The model of a fit with `hidden` times or without."""
    record = {"paper_priors": hidden, **record}  # versions that did not save it had no other priors
    clusters, kernel = arrays.take(record["clusters"]), record["kernel"]
    if isinstance(clusters, dict):
        method = clusters["method"]
        clusters = partition if method == "Partition" else _METHODS[method](**clusters["settings"])
    return Model(
        **_unpack(
            record,
            arrays,
            clusters=clusters,
            kernel=Recorded(**kernel) if isinstance(kernel, dict) else kernel,
            networks={name: Edges(*map(arrays.take, parts)) for name, parts in record["networks"]},
            # Pairs, never a path: a saved fit must not make us open another file.
            adjacency=None if record["adjacency"] is None else [(a, b) for a, b in record["adjacency"]],
            priors=record["priors"],
            fixed=record["fixed"],
        )
    )
