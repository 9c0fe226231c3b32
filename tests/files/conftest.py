from tests.store.conftest import local  # noqa: F401
