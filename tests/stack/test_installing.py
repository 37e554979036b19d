import pytest

from tests.stack.cases import CASES, assert_settled_as_expected

pytestmark = pytest.mark.slow


@pytest.fixture(params=["from_git", "from_wheel"])
def installation(request):
    return request.getfixturevalue(request.param)


def test_the_installed_package_is_the_one_that_runs(installation):
    place = installation.run(installation.python, "-c", "import mhhs; print(mhhs.__file__)")
    assert place.startswith(str(installation.packages))


def test_london_settles_from_an_installation(installation, shared, tmp_path):
    london = shared / "cases" / "london"
    installation.run(installation.mhhs, "settle", london / "input", "--out", tmp_path / "out")
    assert_settled_as_expected(london, tmp_path / "out")


def test_the_wheel_has_the_schemas_and_templates_for_every_output(from_wheel, tmp_path):
    case = CASES / "quarter-hours"
    from_wheel.run(from_wheel.mhhs, "settle", case / "input", "--out", tmp_path / "out", "--parquet", "--dip")
    assert_settled_as_expected(case, tmp_path / "out")
    assert "<svg" in (tmp_path / "out" / "report.html").read_text()


def test_every_module_imports_with_only_the_declared_libraries(from_git):
    script = """
import importlib, pkgutil, mhhs
names = [module.name for module in pkgutil.walk_packages(mhhs.__path__, "mhhs.") if module.name != "mhhs.__main__"]
print(*(importlib.import_module(name).__name__ for name in names))
"""
    assert "mhhs.streaming.hosts.agents" in from_git.run(from_git.python, "-c", script).split()
