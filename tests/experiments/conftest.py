import pytest

from experiments.shared.workspace import Workspace


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Make a workspace in a temporary folder. Each keyword names a study file, and gives keys to replace."""

    def workspace(name, **changes):
        folder = tmp_path_factory.mktemp(name)
        return Workspace(name, folder / "runs", folder / "page", changes=changes)

    return workspace
