def pytest_configure(config):
    # True of many small test problems; tests/posterior/test_skew.py tests the warning itself.
    config.addinivalue_line("filterwarnings", "ignore:The residuals are skewed")
