"""Starting a project from one of the simulated outbreaks."""

from typing import NamedTuple

from cilm.project.folder import Project
from cilm.project.settings import with_files
from cilm.runtime.files import as_csv
from cilm.workflows.examples.catalogue import example
from cilm.workflows.typed.options_file import MAIN_FILE


class Offer(NamedTuple):
    """The words on an example's button. They are here so that the first screen need not simulate anything."""

    title: str
    description: str


OFFERS = {
    "farms": Offer("Farms", "A live outbreak, with dates of detection and ring culls under way."),
    "plants": Offer("An orchard", "A virus among trees that are inspected again and again."),
    "dogs": Offer("Dogs", "A list of rabies cases, with a census of dogs by area."),
}


def start_from(project: Project, name: str) -> None:
    """Give a project an example's files and answers, in place of any answers that it has."""
    simulated = example(name)
    contents = [(file, as_csv(table)) for file, table in simulated.tables.items()]
    stored = dict(zip(simulated.tables, project.add_contents(contents, option=None), strict=True))
    project.start_afresh()
    project.change(with_files({MAIN_FILE: simulated.file, **simulated.options}, stored.__getitem__))
