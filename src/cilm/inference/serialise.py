"""Models, outbreaks, partitions and notices as JSON and numeric arrays, and back. Nothing here holds code.

Each `pack_` function gives a record of plain JSON, and moves any arrays into an `Arrays`. The matching `unpack_`
function makes the object again from the two. Fields are saved by name, so a record from an earlier version can lack
some, which then take their defaults.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from cilm.clustering.methods import DPMM, KMeans
from cilm.clustering.partition import Partition
from cilm.data.areas import Areas, Projection, Systems
from cilm.data.calendar import Calendar
from cilm.data.closed_steps import ClosedSteps
from cilm.data.flocks import Flocks
from cilm.data.hosts import Hosts
from cilm.data.infectors import Infectors
from cilm.data.location import Location
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.data.populations import Populations
from cilm.data.presence import Absences
from cilm.data.screening import Screening
from cilm.data.series import Series
from cilm.inference.older_fits import notice_from_words
from cilm.model.control.control import Control
from cilm.model.control.settings import is_number
from cilm.model.kernels import Recorded
from cilm.model.model import Model
from cilm.options.flag_names import LEAVE_OUT
from cilm.runtime.notices import Notice, Rows, Severity
from cilm.text.names import bare_key, key

Record = dict[str, Any]
"""An object as plain JSON."""
_TABLES = {
    "tests": Screening,
    "absences": Absences,
    "location": Location,
    "infectors": Infectors,
    "populations": Populations,
    "closed": ClosedSteps,
    "flocks": Flocks,
}
"""The optional fields of an outbreak that are named tuples, with their types."""
_PARTS_OF_HOSTS = {"areas": Areas, "systems": Systems, "projection": Projection}
"""The fields of `Hosts` that are named tuples themselves."""
_METHODS = {"DPMM": DPMM, "KMeans": KMeans}
"""The methods of clustering that a saved model can name."""


class Arrays(dict[str, np.ndarray]):
    """The numeric arrays of a saved fit, by name."""

    def put(self, name: str, value: Any) -> Any:
        """Give the JSON that stands for a value. An array is kept here under `name`, and the JSON refers to it."""
        if not isinstance(value, np.ndarray):
            return value.item() if isinstance(value, np.generic) else value
        if value.dtype.kind in "biuf":
            self[name] = value
            return {"array": name}
        # As UTF-8 JSON, any text survives, and a million ids are one block instead of a million strings.
        self[name] = np.frombuffer(json.dumps(value.tolist(), default=str).encode(), np.uint8)
        return {"text": name}

    def take(self, value: Any) -> Any:
        """The value that some JSON from `put` stands for. A list becomes a tuple."""
        if isinstance(value, dict) and value.keys() == {"array"}:
            return self[value["array"]]
        if isinstance(value, dict) and value.keys() == {"text"}:
            return np.array(json.loads(self[value["text"]].tobytes()), dtype=object)
        return tuple(value) if isinstance(value, list) else value

    def adopt(self, prefix: str, others: "Arrays") -> None:
        """Keep the arrays of a second model or fit, with a prefix so that their names do not clash."""
        self.update({f"{prefix}.{name}": array for name, array in others.items()})

    def under(self, prefix: str) -> "Arrays":
        """The arrays that were adopted with a prefix, under their own names again."""
        start = f"{prefix}."
        return Arrays(
            {name.removeprefix(start): array for name, array in self.items() if name.startswith(start)}
        )


def _pack(item: Any, prefix: str, arrays: Arrays, **special: Any) -> Record:
    """Pack the fields of a dataclass. Those in `special` have been packed already, and notices are packed apart."""
    plain = (field.name for field in fields(item) if field.name not in (*special, "_notices"))
    return {name: arrays.put(f"{prefix}_{name}", getattr(item, name)) for name in plain} | special


def _unpack(record: Record, arrays: Arrays, **special: Any) -> Record:
    """The fields of a record, as arguments for its class. Those in `special` have been unpacked already."""
    return {name: arrays.take(value) for name, value in record.items() if name not in special} | special


def pack_arrays(item: Any, prefix: str, arrays: Arrays, **special: Any) -> Record:
    """Pack the fields of a named tuple. Those in `special` have been packed already."""
    plain = (name for name in item._fields if name not in special)
    return {name: arrays.put(f"{prefix}_{name}", getattr(item, name)) for name in plain} | special


def pack_notices(notices: Sequence[Notice], prefix: str, arrays: Arrays) -> list[Record]:
    """What some warnings carry besides their words. The words are saved apart, where earlier versions look for them."""
    records = []
    for place, notice in enumerate(notices):
        left_out = [name for name, value in notice.options.items() if value is LEAVE_OUT]
        rows = None
        if notice.rows is not None:
            numbers = arrays.put(f"{prefix}_{place}_rows", np.array(notice.rows.numbers, np.int64))
            rows = {"table": notice.rows.table, "numbers": numbers}
        records.append(
            {
                "code": notice.code,
                "severity": notice.severity.name.lower(),
                "remedy": notice.remedy,
                "rows": rows,
                "options": json.loads(
                    json.dumps({**notice.options, **dict.fromkeys(left_out)}, default=_as_json)
                ),
                "leave_out": left_out,
            }
        )
    return records


def _as_json(value: Any) -> Any:
    """The value of an option that JSON has no type for. A date or a path becomes the text that a user would type."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def unpack_notices(
    warnings: Sequence[str], records: Sequence[Record] | None, arrays: Arrays
) -> tuple[Notice, ...]:
    """Notices from their words and from the records of `pack_notices`, which a file from an earlier version lacks."""
    if records is None:
        return tuple(notice_from_words(words) for words in warnings)
    return tuple(
        _unpack_notice(words, record, arrays) for words, record in zip(warnings, records, strict=True)
    )


def _unpack_notice(words: str, record: Record, arrays: Arrays) -> Notice:
    code, remedy, rows = record["code"], record["remedy"], record["rows"]
    return Notice(
        words.removesuffix(f" {remedy}") if remedy else words,
        remedy,
        code=code,
        severity=Severity[record["severity"].upper()],
        rows=None if rows is None else Rows.of(rows["table"], arrays.take(rows["numbers"])),
        options=record["options"] | dict.fromkeys(record.get("leave_out", ()), LEAVE_OUT),
    )


def pack_outbreak(outbreak: Outbreak, arrays: Arrays) -> Record:
    """Pack an outbreak. Of its warnings, this keeps only the words: see `pack_notices`."""
    packed: Record = {
        "covariates": [
            _pack_column(str(name), column, place, arrays)
            for place, (name, column) in enumerate(outbreak.covariates.items())
        ],
        "calendar": asdict(outbreak.calendar),
        "hosts": _pack_hosts(outbreak.hosts, arrays),
        "series": [
            pack_arrays(each, f"series_{place}", arrays) for place, each in enumerate(outbreak.series)
        ],
    }
    for name in _TABLES:
        table = getattr(outbreak, name)
        packed[name] = None if table is None else pack_arrays(table, name, arrays)
    return _pack(outbreak, "outbreak", arrays, **packed)


def unpack_outbreak(
    record: Record, arrays: Arrays, model: Model, notices: Sequence[Record] | None = None
) -> Outbreak:
    """Make an outbreak again, as it was when `model` was fitted to it. `notices` are the records of its warnings."""
    columns = {column["name"]: _unpack_column(column, arrays, model) for column in record["covariates"]}
    unpacked: Record = {
        "covariates": pd.DataFrame(columns, index=range(len(arrays.take(record["infected"])))),
        "calendar": Calendar(**record["calendar"]),
        "hosts": _unpack_hosts(record.get("hosts"), arrays),
        "series": tuple(Series(**_unpack(each, arrays)) for each in record.get("series", ())),
        "warnings": unpack_notices(record["warnings"], notices, arrays),
        # Versions that did not save this took every partial record as backdated.
        "backdated": record.get("backdated", record.get("partial", False)),
    }
    for name, kind in _TABLES.items():
        table = record.get(name)
        unpacked[name] = None if table is None else kind(**_unpack(table, arrays))
    return Outbreak(**_unpack(record, arrays, **unpacked))


def _pack_hosts(hosts: Hosts | None, arrays: Arrays) -> Record | None:
    if hosts is None:
        return None
    parts = {name: pack_arrays(getattr(hosts, name), f"hosts_{name}", arrays) for name in _PARTS_OF_HOSTS}
    return pack_arrays(hosts, "hosts", arrays, **parts)


def _unpack_hosts(record: Record | None, arrays: Arrays) -> Hosts | None:
    if record is None:
        return None
    parts = {name: kind(**_unpack(record[name], arrays)) for name, kind in _PARTS_OF_HOSTS.items()}
    return Hosts(**_unpack(record, arrays, **parts))


def _pack_column(name: str, column: pd.Series, place: int, arrays: Arrays) -> Record:
    """Pack one covariate. Its arrays are named by its place, since a column's name can be any text."""
    is_numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    cells = column if is_numeric else column.astype(object).where(column.notna(), None)
    record = {
        "name": name,
        "dtype": str(column.dtype),
        "values": arrays.put(f"covariate_{place}", cells.to_numpy()),
    }
    if isinstance(column.dtype, pd.CategoricalDtype):
        record["categories"] = arrays.put(f"categories_{place}", column.cat.categories.to_numpy())
        record["ordered"] = bool(column.cat.ordered)
    return record


def _unpack_column(record: Record, arrays: Arrays, model: Model) -> pd.Series:
    values = pd.Series(arrays.take(record["values"]))
    if "categories" not in record:
        try:
            return values.astype(record["dtype"])
        except (TypeError, ValueError, NotImplementedError):  # an extension type is kept as its text
            return values
    column = values.astype(
        pd.CategoricalDtype(arrays.take(record["categories"]), record.get("ordered", False))
    )
    if "ordered" not in record and bare_key(record["name"]) in key(" ".join(model.formulas.values())):
        # Versions that did not save "ordered" fitted the categories in alphabetical order, whatever their own.
        return column.cat.reorder_categories(sorted(column.cat.categories, key=str))
    return column


def pack_partition(partition: Partition | None, arrays: Arrays) -> Record:
    """The two keys that a partition adds to the record of its owner."""
    if partition is None:
        return {"partition": None}
    return {
        "partition": _pack(partition, "partition", arrays),
        "partition_notices": pack_notices(partition.notices, "partition_notice", arrays),
    }


def unpack_partition(owner: Record, arrays: Arrays) -> Partition | None:
    """Make a partition again, from a record that has the keys of `pack_partition`."""
    record = owner["partition"]
    if record is None:
        return None
    warnings = unpack_notices(record["warnings"], owner.get("partition_notices"), arrays)
    return Partition(**_unpack(record, arrays, warnings=warnings))


def pack_model(model: Model, arrays: Arrays) -> Record:
    """Pack the model of a fit, whose networks are edges already. A `Partition` that it holds is packed apart."""
    clusters = model.clusters
    if isinstance(clusters, DPMM | KMeans):
        settings = clusters.settings if isinstance(clusters, DPMM) else asdict(clusters)
        clusters = {"method": type(clusters).__name__, "settings": settings}
    elif isinstance(clusters, Partition):
        clusters = {"method": "Partition"}

    kernel = model.kernel
    if isinstance(kernel, Recorded):
        kernel = asdict(kernel)
    elif kernel is not None:
        kernel = kernel.name

    networks = []
    for place, (name, network) in enumerate(model.networks.items()):
        columns = network.contacts._asdict()
        networks.append([name, [arrays.put(f"network_{place}_{part}", x) for part, x in columns.items()]])
    clusters = arrays.put("model_clusters", clusters)
    response = [_pack_control(control) for control in model.response]
    return _pack(
        model, "model", arrays, clusters=clusters, kernel=kernel, networks=networks, response=response
    )


def _pack_control(control: Control) -> Record:
    """A measure's settings, which `Model` reads as they are. A date becomes the text that a user would type."""
    settings = control.settings
    for name in ("start", "end"):
        if name in settings:
            time = settings[name]
            settings[name] = np.asarray(time).item() if is_number(time) else str(time)
    return settings


def unpack_model(record: Record, arrays: Arrays, partition: Partition | None, hidden: bool) -> Model:
    """Make the model of a fit again. `partition` is the one that it held, if any, and `hidden` is as for the fit."""
    clusters = arrays.take(record["clusters"])
    if isinstance(clusters, dict):
        method = clusters["method"]
        clusters = partition if method == "Partition" else _METHODS[method](**clusters["settings"])
    kernel, adjacency = record["kernel"], record["adjacency"]
    unpacked = {
        "clusters": clusters,
        "kernel": Recorded(**kernel) if isinstance(kernel, dict) else kernel,
        "networks": {name: Edges(*map(arrays.take, parts)) for name, parts in record["networks"]},
        # Pairs, never a path: a saved fit must not make us open another file.
        "adjacency": None if adjacency is None else [(a, b) for a, b in adjacency],
        "priors": record["priors"],
        "fixed": record["fixed"],
        # Versions that did not save this had only the paper's priors for hidden times.
        "paper_priors": record.get("paper_priors", hidden),
    }
    return Model(**_unpack(record, arrays, **unpacked))
