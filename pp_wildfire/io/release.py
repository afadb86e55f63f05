"""Which release of the package this is."""


def release() -> str:
    from importlib.metadata import PackageNotFoundError, version  # slow to import

    try:
        return version("pp-wildfire")
    except PackageNotFoundError:  # a clone that is only on the path
        return "not installed"
