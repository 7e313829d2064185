import itertools

import pytest
from capped import KILLED, capped, write_results

from navest_ros.errors import NavestError
from navest_ros.offline.result_folder import replacing_results


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def content(folder):
    files = (path for path in folder.rglob('*') if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


OLD = {
    'filtered.csv': 'old',
    'smoothed.csv': 'old',
    'summary.json': '{"members": {"ada": {}}}',
    'ada/filtered.csv': 'old',
    'notes.txt': 'mine',
    'kept/filtered.csv': 'mine',
}


def test_no_old_result_stays_and_nothing_else_goes(tmp_path):
    fill(tmp_path, OLD)
    with replacing_results(tmp_path, []) as draft:
        fill(draft, {'filtered.csv': 'new', 'bob/filtered.csv': 'new'})
    assert content(tmp_path) == {
        'filtered.csv': 'new',
        'bob/filtered.csv': 'new',
        'notes.txt': 'mine',
        'kept/filtered.csv': 'mine',
    }


@pytest.mark.parametrize('name', ['', 'new'])
def test_an_interrupted_run_leaves_everything_as_it_was(tmp_path, name):
    fill(tmp_path, OLD)
    before = set(tmp_path.iterdir())
    with pytest.raises(KeyboardInterrupt), replacing_results(tmp_path / name, []) as draft:
        fill(draft, {'filtered.csv': 'new'})
        raise KeyboardInterrupt
    assert content(tmp_path) == OLD
    assert set(tmp_path.iterdir()) == before


def test_an_input_is_never_replaced_even_behind_a_link(tmp_path):
    fill(tmp_path, OLD)
    (tmp_path / 'truth.csv').symlink_to(tmp_path / 'smoothed.csv')
    with (
        pytest.raises(NavestError, match=r'smoothed\.csv is an input'),
        replacing_results(tmp_path, [tmp_path / 'truth.csv']),
    ):
        pytest.fail('the run should not begin')


def test_a_kill_leaves_a_yaml_file_and_no_report_of_another_run(tmp_path):
    left, names = set(), ('report.html', 'learnt.yaml', 'summary.json')
    for step in itertools.count():
        write_results(out := tmp_path / str(step), dict.fromkeys(names, b'old'))
        if capped(write_results, out, dict.fromkeys(names, b'new'), kill=(out, step)) != KILLED:
            break
        files = content(out)
        left.add(files['learnt.yaml'])
        assert files.get('report.html') in (None, files['learnt.yaml'])
    assert left == {'old', 'new'}


def test_a_file_in_place_of_the_folder_is_a_clear_error(tmp_path):
    (tmp_path / 'out').touch()
    with pytest.raises(NavestError, match='cannot write'), replacing_results(tmp_path / 'out', []):
        pytest.fail('the run should not begin')
