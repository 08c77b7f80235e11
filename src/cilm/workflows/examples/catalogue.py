"""The examples, by name."""

from cilm.runtime.errors import unknown
from cilm.runtime.seeds import choose_seed
from cilm.workflows.examples.dogs import dogs
from cilm.workflows.examples.example import Example
from cilm.workflows.examples.farms import farms
from cilm.workflows.examples.plants import plants

EXAMPLES = {"farms": farms, "plants": plants, "dogs": dogs}
SEED = 1


def example(name: str = "farms", *, seed: int = SEED) -> Example:
    """Simulate an outbreak to try the package on.

    Args:
        name: 'farms' is a live outbreak with dates of detection, under ring culls. 'plants' is an orchard
            with repeated surveys. 'dogs' is a list of cases with a map of hosts.
        seed: Another seed gives another epidemic in the same population.
    """
    if name not in EXAMPLES:
        raise unknown("example", name, EXAMPLES)
    return EXAMPLES[name](choose_seed(seed))
