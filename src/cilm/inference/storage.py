"""Saved fits: one netCDF file of plain arrays and JSON. docs/reference.md describes the format.

`Fit` calls this module, so a fit comes in as a mapping of its fields, and goes out through a function that takes them.
"""

import io
import json
import traceback
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

import h5py
import numpy as np
import xarray as xr

from cilm.clustering.partition import Partition
from cilm.data.history import Histories
from cilm.data.window import Window
from cilm.inference import integrity, older_fits, serialise
from cilm.inference.chains import Settings
from cilm.inference.choice import Choice, Scope, Trial
from cilm.inference.hidden.draws import HiddenDraws
from cilm.inference.stopping import Stopped
from cilm.inference.tuning import ChainEnds, Tuning
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_path
from cilm.runtime.time_limit import StoppedBy

FORMAT = 2
"""The newest format, which is the one that is written. Keys that an earlier version can ignore do not raise it."""
_ARRAYS = ("lppd", "p_waic", "conditioned", "pooled", "pooled_waic")
"""The fields of a fit that are plain arrays, or None."""
_GIVE_ANOTHER = "Give a file written by `cilm fit --out`, or copy it again, or repeat the fit."
F = TypeVar("F")


def as_netcdf(fit: Mapping[str, Any]) -> bytes:
    """The bytes of a saved fit, from the fields of a `Fit`."""
    arrays = serialise.Arrays()
    described = {
        **_pack_common(fit, arrays),
        "outbreak": serialise.pack_outbreak(fit["outbreak"], arrays),
        "outbreak_notices": serialise.pack_notices(fit["outbreak"].notices, "outbreak_notice", arrays),
        "choice": _pack_choice(fit["choice"], arrays),
    }
    own = {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()}
    marks = {"cilm_format": FORMAT, "cilm_version": fit["version"]}
    groups = {
        "/": xr.Dataset(attrs=marks),
        **draws_as_groups(fit["draws"], fit["sample_stats"], fit["version"]),
        "cilm": xr.Dataset(own, attrs={"description": json.dumps(described)}),
    }
    # The HDF5 library cannot recover from a full disk, so the file is made in memory.
    content = io.BytesIO()
    for place, (name, group) in enumerate(groups.items()):
        checksums = {key: {"fletcher32": True} for key, array in group.data_vars.items() if array.size}
        group.to_netcdf(
            content, mode="a" if place else "w", group=name, engine="h5netcdf", encoding=checksums
        )  # type: ignore[call-overload]
    return integrity.sealed(content.getvalue())


def draws_as_groups(
    draws: Mapping[str, np.ndarray], sample_stats: Mapping[str, np.ndarray], version: str
) -> dict[str, xr.Dataset]:
    """A fit's draws and the sampler's record of them, as ArviZ's groups `posterior` and `sample_stats`."""
    n_chains, length = sample_stats["diverging"].shape

    def by_draw(variables: Mapping[str, np.ndarray]) -> xr.Dataset:
        named = {_variable(name): (("chain", "draw"), values) for name, values in variables.items()}
        return xr.Dataset(named, coords={"chain": np.arange(n_chains), "draw": np.arange(length)})

    library = {"inference_library": "cilm", "inference_library_version": version}
    return {"posterior": by_draw(draws).assign_attrs(library), "sample_stats": by_draw(sample_stats)}


def _pack_common(fit: Mapping[str, Any], arrays: serialise.Arrays) -> serialise.Record:
    """Pack the fields that a fit and its rivals save alike: all but the outbreak, the draws and the choice."""
    return {
        "model": serialise.pack_model(fit["model"], arrays),
        **serialise.pack_partition(fit["partition"], arrays),
        "hidden": _pack_hidden(fit["hidden"], arrays),
        "stopped": fit.get("stopped"),
        "as_given": fit.get("as_given"),
        "ends": _pack_ends(fit.get("ends"), arrays),
        "window": [int(step) for step in fit["window"]],
        "parameters": list(fit["draws"]),
        "settings": asdict(fit["settings"]),
        **{name: fit[name] for name in ("fixed", "priors", "seed", "warnings")},
        "notices": serialise.pack_notices(fit["_notices"], "notice", arrays),
        **{name: arrays.put(name, fit[name]) for name in _ARRAYS},
    }


def _unpack_common(record: serialise.Record, arrays: serialise.Arrays) -> dict[str, Any]:
    """The fields that `_pack_common` packed, as arguments for `Fit`."""
    partition, stopped = serialise.unpack_partition(record, arrays), record.get("stopped")
    return dict(
        stopped=None if stopped is None else Stopped(StoppedBy(stopped[0]), stopped[1]),
        as_given=record.get("as_given"),
        ends=_unpack_ends(record.get("ends"), arrays),
        model=serialise.unpack_model(record["model"], arrays, partition, record.get("hidden") is not None),
        window=Window(*record["window"]),
        partition=partition,
        **{name: record[name] for name in ("fixed", "priors", "seed")},
        warnings=serialise.unpack_notices(record["warnings"], record.get("notices"), arrays),
        settings=Settings(**record["settings"]),
        hidden=_unpack_hidden(record.get("hidden"), arrays),  # format 1 has none
        **{name: arrays.take(record[name]) for name in _ARRAYS},
    )


def _pack_choice(choice: Choice | None, arrays: serialise.Arrays) -> serialise.Record | None:
    """Pack the record of a search, with the fits of its rivals. They share the winner's outbreak."""
    if choice is None:
        return None
    own = serialise.Arrays()
    clusters = choice.start.clusters
    record = {
        "start": serialise.pack_model(choice.start, own),
        **serialise.pack_partition(clusters if isinstance(clusters, Partition) else None, own),
        "scope": choice.scope,
        "trials": [trial._replace(chosen=bool(trial.chosen)) for trial in choice.trials],
        "notes": choice.notes,
        "notices": serialise.pack_notices(choice.notes, "notice", own),
    }
    arrays.adopt("start", own)

    rivals = []
    for place, (share, rival) in enumerate(choice.rivals):
        own = serialise.Arrays()
        rivals.append({**_pack_rival(vars(rival), own), "share": share})
        arrays.adopt(f"rival_{place}", own)
    return record | {"rivals": rivals}


def _pack_rival(fit: Mapping[str, Any], arrays: serialise.Arrays) -> serialise.Record:
    """A rival's draws go among the arrays, since ArviZ's groups hold those of the winner."""
    return {
        **_pack_common(fit, arrays),
        "draws": arrays.put("draws", np.array(list(fit["draws"].values()))),
        "sample_stats": {name: arrays.put(f"stats_{name}", x) for name, x in fit["sample_stats"].items()},
    }


def _unpack_choice(
    record: serialise.Record | None, arrays: serialise.Arrays, make: Callable[..., Any], hidden: bool
) -> Choice | None:
    """Make the record of a search again. `make` turns the fields of a rival into its `Fit`."""
    if record is None:
        return None
    rivals = tuple(
        (rival["share"], make(**_unpack_rival(rival, arrays.under(f"rival_{place}"))))
        for place, rival in enumerate(record["rivals"])
    )
    own = arrays.under("start")
    parts, candidates = record["scope"]
    return Choice(
        start=serialise.unpack_model(record["start"], own, serialise.unpack_partition(record, own), hidden),
        scope=Scope(tuple(parts), tuple(candidates)),
        trials=tuple(Trial(*trial) for trial in record["trials"]),
        notes=serialise.unpack_notices(record["notes"], record.get("notices"), own),
        rivals=rivals,
    )


def _unpack_rival(record: serialise.Record, arrays: serialise.Arrays) -> dict[str, Any]:
    return {
        **_unpack_common(record, arrays),
        "draws": dict(zip(record["parameters"], arrays.take(record["draws"]), strict=True)),
        "sample_stats": {name: arrays.take(x) for name, x in record["sample_stats"].items()},
    }


def _pack_hidden(hidden: HiddenDraws | None, arrays: serialise.Arrays) -> serialise.Record | None:
    if hidden is None:
        return None
    # Single precision halves the file, if it holds the steps exactly.
    starts, who, *times = hidden.histories
    narrow = Histories._make([starts, who.astype(np.int32), *(x.astype(np.float32) for x in times)])
    same = all(np.array_equal(x, y, equal_nan=True) for x, y in zip(narrow, hidden.histories, strict=True))
    histories = serialise.pack_arrays(narrow if same else hidden.histories, "history", arrays)
    return serialise.pack_arrays(hidden, "hidden", arrays, histories=histories)


def _unpack_hidden(record: serialise.Record | None, arrays: serialise.Arrays) -> HiddenDraws | None:
    if record is None:
        return None
    starts, who, *times = (arrays.take(record["histories"][name]) for name in Histories._fields)
    histories = Histories(starts, who.astype(np.int64), *(x.astype(float) for x in times))
    return HiddenDraws(histories, *(arrays.take(record[name]) for name in HiddenDraws._fields[1:]))


def _pack_ends(ends: ChainEnds | None, arrays: serialise.Arrays) -> serialise.Record | None:
    if ends is None:
        return None
    histories = None if ends.histories is None else serialise.pack_arrays(ends.histories, "last", arrays)
    tuning = serialise.pack_arrays(ends.tuning, "tuning", arrays)
    return serialise.pack_arrays(ends, "ends", arrays, tuning=tuning, histories=histories)


def _unpack_ends(record: serialise.Record | None, arrays: serialise.Arrays) -> ChainEnds | None:
    if record is None:
        return None
    histories = record["histories"]
    if histories is not None:
        histories = Histories._make(arrays.take(histories[name]) for name in Histories._fields)
    tuning = Tuning._make(arrays.take(record["tuning"][name]) for name in Tuning._fields)
    return ChainEnds(tuning, arrays.take(record["positions"]), histories, record["fineness"])


def _variable(parameter: str) -> str:
    """A parameter's name in the file. netCDF names cannot hold a slash, which a term such as I(sheep / 100) has."""
    return parameter.replace("/", "∕")


def read_fit(path: PathLike, make: Callable[..., F]) -> F:
    """Open a saved fit, and refuse a file that is damaged or is something else. `make` takes the fields of a `Fit`."""
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot open {path}: {error.strerror}.", "Check the file's name and folder.", code="cannot-open"
        ) from error
    if integrity.is_damaged(content):
        raise _damaged(path)
    if not content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is not a saved fit.", _GIVE_ANOTHER, code="not-a-saved-fit")
    try:
        return _read(content, partial(make, version=_read_version(path, content)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the HDF5 library raises almost anything on a damaged file
        _release(error)
        raise _damaged(path) from error


def _damaged(path: PathLike) -> InputError:
    return InputError(f"{path} is damaged or cut short.", _GIVE_ANOTHER, code="damaged-file")


def _read_version(path: PathLike, content: bytes) -> str:
    """The version of cilm that wrote an HDF5 file. A file that it did not write, or of a later format, is refused."""
    with h5py.File(io.BytesIO(content)) as file:
        list(file.attrs)  # if h5netcdf meets damage here first, it prints a traceback of its own
    marks = _group(content, "/").attrs
    if "cilm_format" not in marks:
        raise InputError(
            f"{path} is a netCDF or HDF5 file, but not a saved fit.", _GIVE_ANOTHER, code="not-a-saved-fit"
        )
    if marks["cilm_format"] > FORMAT:
        raise InputError(
            f"{path} has format {marks['cilm_format']}, from cilm {marks.get('cilm_version')}, and this "
            f"version reads up to format {FORMAT}.",
            "Upgrade cilm.",
            code="newer-format",
        )
    return marks["cilm_version"]


def _release(error: BaseException | None) -> None:
    """Free the HDF5 objects that an error's traceback holds.

    They refer to a Python buffer. If one lasts until the program ends, HDF5 closes it after Python has gone,
    which is a segmentation fault.
    """
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _group(content: bytes, name: str) -> xr.Dataset:
    return xr.load_dataset(
        io.BytesIO(content), group=name, engine="h5netcdf", phony_dims="sort", decode_times=False
    )


def _read(content: bytes, make: Callable[..., F]) -> F:
    """Make a fit from the groups of its file, with any warnings that the version which wrote it calls for."""
    posterior, stats, own = (_group(content, name) for name in ("posterior", "sample_stats", "cilm"))
    described = json.loads(own.attrs["description"])
    arrays = serialise.Arrays({str(name): array.to_numpy() for name, array in own.items()})
    fields = _unpack_common(described, arrays)
    saved_outbreak = described["outbreak"]
    outbreak = serialise.unpack_outbreak(
        saved_outbreak, arrays, fields["model"], described.get("outbreak_notices")
    )

    fields["warnings"] += tuple(older_fits.overflow_warnings(saved_outbreak, fields["model"]))
    if "backdated" not in saved_outbreak:
        fields["warnings"] += tuple(older_fits.hindsight_warnings(outbreak, fields["window"].last))
    make = partial(make, outbreak=outbreak)
    return make(
        **fields,
        draws={name: posterior[_variable(name)].to_numpy() for name in described["parameters"]},
        sample_stats={str(name): array.to_numpy() for name, array in stats.items()},
        choice=_unpack_choice(described.get("choice"), arrays, make, fields["hidden"] is not None),
    )
