"""The manual: its examples run, its links lead somewhere, and it names all that a user can name."""

import calendar
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import geo_mpc
from geo_mpc._cli.main import app
from geo_mpc._scenario.layouts import _Layout, _Mounting
from geo_mpc._scenario.loading import SHORTHANDS, _File

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
KEYS = runpy.run_path(str(ROOT / "docs/site/scenario_keys.py"))
COMMANDS = get_command(app).commands
BLOCK = re.compile(r"^```(\w*)(?: title=\"(.+?)\")?\n((?s:.*?))^```$|(?<=\n\n)((?:    \S.*\n)+)", re.MULTILINE)

# Each command is run as written, except that these options replace or join its own.
FEW_DAYS = {"--days": "2", "--set": "mission.days=2"}
SMALL_STUDY = FEW_DAYS | {"--workers": "1"}
SHORTER = {
    "run": FEW_DAYS,
    "propagate": {"--days": "2"},
    "plan": {"--days": "2", "--set": "controller.lookahead_days=10"},
    "bound": FEW_DAYS,
    "sweep": SMALL_STUDY,
    "failures": SMALL_STUDY | {"--day": "1"},
    "montecarlo": SMALL_STUDY | {"--runs": "2"},
    "relocate": {"--hold-days": "0"},
    "collocate": FEW_DAYS,
    "budget": {"--years": "0.1", "--days": "2", "--move": "0.03,19.5,10"},
    "coast": {"--days": "6"},
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def prose(page):
    return BLOCK.sub("", read(page))


def code_words(text):
    """Every word that stands between backticks."""
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", BLOCK.sub("", text)))))


def sections(page):
    """The text under each heading."""
    _, *parts = re.split(r"^#+ (.*)\n", prose(page), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def options(command):
    return {option for parameter in COMMANDS[command].params for option in parameter.opts if option.startswith("--")}


def shortened(words):
    words = list(words)
    for option, value in SHORTER.get(words[0], {}).items():
        if option in words and option != "--set":
            words[words.index(option) + 1] = value
        else:
            words += [option, value]
    # A study's workers are other processes, in which the steady state's year cannot be shortened.
    words += ["--no-steady-state"] * (words[0] in ("sweep", "failures"))
    return words + ["--no-report"] * (words[0] in COMMANDS and "--no-report" in options(words[0]))


def run_line(line):
    words = shlex.split(line.strip().removeprefix(".venv/bin/"), comments=True)
    if words[:1] == ["geo-mpc"]:
        result = CliRunner().invoke(app, shortened(words[1:]), catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"
        return
    assert "geo-mpc" not in [Path(word).name for word in words], f"this command would go unchecked: {line}"
    for extras in re.findall(r"(?:\.|geo-mpc)\[([\w,]+)\]", line):
        assert set(extras.split(",")) <= set(PROJECT["project"]["optional-dependencies"]), line
    for script in (word for word in words if word.endswith(".py")):
        assert (ROOT / script).is_file(), line


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.setattr("geo_mpc._control.mpc.long_horizon.steady_state.YEAR_S", 2 * 86400.0)
    monkeypatch.chdir(tmp_path)
    text, names = read(page), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        language, file, body = block[1], block[2], block[3] or block[4]
        if file:
            Path(file).write_text(body, encoding="utf-8")
        elif language == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(3))  # A traceback then points into the page.
            exec(compile(lines_above + body, page, "exec"), names)
        elif language == "toml":
            geo_mpc.load_scenario(tomllib.loads(read(ROOT / "scenarios/electric.toml")) | tomllib.loads(body))
        elif language != "text":
            assert language in (None, "", "sh", "bash"), f"a {language} block would go unchecked"
            for line in re.split(r"\n|&&", body.replace("\\\n", " ")):
                run_line(line)


@each_page
def test_commands_and_files_in_the_prose_exist(page):
    for code in re.findall(r"`([^`]+)`", prose(page)):
        if command := re.match(r"geo-mpc ([a-z]+)", code):
            assert command[1] in COMMANDS and set(re.findall(r"--[\w-]+", code)) <= options(command[1]), code
        for file in re.findall(r"\b(?:benchmarks|geo_mpc|notebooks|scenarios|tests|_[a-z]+)/[\w./]*", code):
            assert (ROOT / file).exists() or (ROOT / "geo_mpc" / file).exists(), code


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in sections(target)], link


def test_the_guide_lists_every_page():
    links = re.findall(r"^\| \[.*?\]\((.+?)\)", read("manual.md"), re.MULTILINE)
    listed = {(ROOT / "docs" / link).resolve() for link in [*links, "manual.md"]}
    pages = [*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")]
    assert [page.name for page in pages if page.resolve() not in listed] == [], "add these to docs/manual.md"


def test_ci_ends_with_the_readmes_test_command():
    command = read(ROOT / ".ci/run").splitlines()[-1]
    assert "pytest" in command and command in read(PAGES[0]).splitlines()


def described_keys(model, path=""):
    """Each dotted key that takes a value, and each table at the top, with its description."""
    for key, field in model.model_fields.items():
        inner = KEYS["model_in"](field)
        if not inner or not path:
            yield path + key, field.description
        if inner:
            yield from described_keys(inner, f"{path}{key}.")


def test_every_scenario_key_has_a_description():
    keys = {key: text for model in (_File, _Layout, _Mounting) for key, text in described_keys(model)}
    keys |= {key: field.description for key, field in SHORTHANDS.items()}
    assert {"station.half_width_deg", "forces.preset", "rules.burn_windows.zone", "corner"} <= set(keys)
    assert [key for key, text in keys.items() if not text] == []


def test_the_table_of_keys_is_current_and_whole():
    page = read("scenario.md")
    assert page == KEYS["current_page"](), "run python docs/site/scenario_keys.py"
    assert [key for key, text in described_keys(_File) if text not in page] == []


def test_every_cited_work_is_in_the_references():
    texts = [read(path) for path in (*PAGES, *(ROOT / "geo_mpc").rglob("*.py")) if path.name != "references.md"]
    # An author and a year count as a citation if a bracket follows, as in Shah (1997) or (Shah 1997).
    cited = set(re.findall(r"\b([A-Z][A-Za-z]+)(?:'s| et al\.|,)? \(?((?:19|20)\d\d)\)", " ".join(texts)))
    listed = set(re.findall(r"^\| .*?(\w+)(?: et al\.)? (\d{4}) \|", read("references.md"), re.MULTILINE))
    assert ("Losa", "2007") in cited
    assert {(author, year) for author, year in cited if author not in calendar.month_name} - listed == set()


def test_every_command_and_option_is_named():
    assert set(COMMANDS) == set(
        re.findall(r"^\| `([a-z]+)", sections("commands.md")["Commands and files"], re.MULTILINE)
    )
    assert set().union(*map(options, COMMANDS)) - code_words(read("commands.md")) == set()


@pytest.mark.parametrize(
    "module", [geo_mpc, geo_mpc.models, geo_mpc.problem, geo_mpc.targeting], ids=lambda module: module.__name__
)
def test_every_public_name_is_named(module):
    assert set(module.__all__) - code_words(read("api.md")) == set()


def test_the_layers_are_listed_in_the_order_that_is_enforced():
    layers = PROJECT["tool"]["importlinter"]["contracts"][0]["layers"]
    listed = re.findall(r"^\| `(\w+)`", sections("architecture.md")["The layers"], re.MULTILINE)
    assert listed == layers[::-1]


@pytest.mark.parametrize(
    ("command", "meaning"),
    [("run", "first N days"), ("plan", "to plan"), ("relocate", "deadline"), ("budget", "to fly"), ("coast", "coast")],
)
def test_the_help_says_what_days_means_for_that_command(command, meaning):
    assert meaning in next(parameter.help for parameter in COMMANDS[command].params if parameter.name == "days")
