import io

import pytest

from weibull_jax.files.reader import read_groups


@pytest.fixture
def reading():
    """Read text or bytes as the content of a file."""

    def read(content, **options):
        return read_groups(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read
