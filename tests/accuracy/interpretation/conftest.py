from tests.reporting.conftest import browser  # noqa: F401
