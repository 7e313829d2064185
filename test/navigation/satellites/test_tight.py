"""Tight coupling from end to end, in simulation."""

from dataclasses import replace

import numpy as np
import pytest
from raw_drive import START_T, altered, drive, errors, solve
from scoring import rms

from navest_ros.errors import NavestError
from navest_ros.navigation import Navigator
from navest_ros.simulation import Gnss, Imu, Odometer, Street
from navest_ros.tables import rows

IMU = Imu(rate_hz=50)
SENSORS = {'constant_velocity': (), 'odometry': (Odometer(),), 'inertial': (IMU,)}


def positions(track):
    return np.column_stack([track[axis] for axis in 'xyz'])


def cut(table, until_s):
    return {name: column[table['t'] < START_T + until_s] for name, column in table.items()}


@pytest.fixture(scope='module')
def plain():
    simulation = drive(30, slips_per_s=0)
    return simulation, solve(simulation)


@pytest.mark.parametrize('motion', SENSORS)
def test_sigmas_are_true_filtered_and_smoothed(motion):
    ratios = {'filtered': [], 'smoothed': []}
    for seed in range(10):
        simulation = drive(20, *SENSORS[motion], seed=seed)
        solution = solve(simulation, smooth=True)
        assert solution.motion == motion
        for kind, found in ratios.items():
            error, sd = errors(simulation, getattr(solution, kind), 10, 'x y z vx vy vz')
            found.append(error / sd)
    for found in map(np.concatenate, ratios.values()):
        # A run gives one independent position error an axis: 30 in all, so 1 ± 0.35 at 99 %.
        assert 0.65 < rms(found[:, :3]) < 1.35
        assert (
            (0.3 if motion == 'odometry' else 0.6) < rms(found[:, 3:]) < 1.5
        )  # it allows for slip


def test_the_carrier_follows_the_track_to_centimetres_through_unflagged_slips():
    simulation = drive(30, slips_per_s=0.05, systems='GE')
    scatter = {}
    for carrier in (True, False):
        tight = replace(simulation.settings.tight, carrier=carrier)
        solution = solve(simulation, tight=tight, smooth=True)
        scatter[carrier] = errors(simulation, solution.smoothed)[0][:, :2].std(axis=0).max()
        if carrier:
            assert solution.status.counts['carrier']['refused'] > 5
    assert scatter[True] < min(0.03, scatter[False] / 3)


def test_three_satellites_hold_what_loose_coupling_loses():
    simulation = drive(60, IMU, only=((25, 61, 3),))
    tight, loose = (solve(simulation, coupling=kind) for kind in ('tight', 'loose'))
    (error, sd), (loose_error, _) = (errors(simulation, s.filtered, 25) for s in (tight, loose))
    assert rms(error[:, :2]) < rms(loose_error[:, :2]) / 4
    assert (np.abs(error) < 4 * sd).all()
    assert any('Too few satellites' in finding.text for finding in tight.status.findings)


def test_with_no_satellites_tight_and_loose_agree():
    """From the same knowledge, pseudoranges alone, both coast alike."""
    options = {'rate_sd_m_s': None, 'phase_sd_m': None, 'multipath_sd_m': 0.0}
    simulation = drive(60, IMU, outages_s=((45, 61),), **options)
    tracks = (solve(simulation, coupling=kind).filtered for kind in ('tight', 'loose'))
    (tight, tight_sd), (loose, loose_sd) = (errors(simulation, track, 59) for track in tracks)
    assert (np.abs(tight[-1] - loose[-1]) < loose_sd[-1]).all()
    assert tight_sd[-1, :2] == pytest.approx(loose_sd[-1, :2], rel=0.5)
    assert tight_sd[-1, 0] > 2


def test_reflections_in_a_street_do_not_pull_the_track():
    simulation = drive(60, Odometer(), systems='GE', streets=(Street(15, 61),))
    tight, loose = (solve(simulation, coupling=kind) for kind in ('tight', 'loose'))
    (error, sd), (loose_error, _) = (errors(simulation, s.filtered, 15) for s in (tight, loose))
    assert rms(error[:, :2]) < min(1.5, rms(loose_error[:, :2]) / 2)
    assert (np.abs(error) < 4 * sd).all()
    records = tight.records['pseudorange']
    refused_m = records['residual_0'][records['outcome'] == 'refused']
    assert len(refused_m) > 100 and (refused_m > 0).all()


def test_lever_arm_and_time_offset_are_learnt():
    imu = replace(IMU, delay_s=0.08)
    learnt = solve(drive(40, imu, rate_hz=2, lever_arm_m=(0.6, -0.4, 0.0))).status.learnt
    assert learnt['time_offset'].value[0] == pytest.approx(0.08, abs=0.01)
    assert learnt['lever_arm'].value[:2] == pytest.approx((0.6, -0.4), abs=0.15)


def test_a_millisecond_step_of_the_clock_costs_nothing(plain):
    stepped = drive(30, slips_per_s=0, clock_steps_s=(15.5,))
    solution = solve(stepped)
    assert np.abs(positions(solution.filtered) - positions(plain[1].filtered)).max() < 0.02
    assert not any('refused' in counts for counts in solution.status.counts.values())


def step(size):
    return lambda _, t: size * (t > 15.5)


@pytest.mark.parametrize(
    'added',
    [
        {'pseudorange': step(299792.458)},
        {'phase': step(-299792.458)},
        {'pseudorange': step(40.0)},
        {'pseudorange': step(1e5)},
        {'pseudorange': step(7e3), 'phase': step(7e3)},
        {'pseudorange': lambda table, _: -1e6 * (table['sat'] == table['sat'][0])},
    ],
)
def test_other_jumps_and_a_wild_satellite_do_no_harm(plain, added):
    simulation, expected = plain
    solution = solve(simulation, altered(simulation, **added))
    sd = errors(simulation, expected.filtered)[1]
    assert (np.abs(positions(solution.filtered) - positions(expected.filtered)) < sd).all()


@pytest.mark.parametrize(
    ('added', 'subject'),
    [
        ({'rate': lambda table, _: -2 * table['rate']}, 'doppler'),
        ({'phase': lambda table, _: 4.255 * table['phase']}, 'carrier'),
    ],
)
def test_a_wrong_sign_or_unit_is_named_and_left_out(plain, added, subject):
    simulation = plain[0]
    solution = solve(simulation, altered(simulation, **added))
    assert [finding.subject for finding in solution.status.findings] == [subject]
    error, sd = errors(simulation, solution.filtered, 5)
    assert (np.abs(error) < 4 * sd).all() and sd.max() < 3


def test_bad_values_are_counted(plain):
    simulation = plain[0]
    added = {
        'pseudorange': lambda _, t: np.where(t == 10, np.nan, 0),
        'sd': lambda table, t: -table['sd'] * (t == 11),
        'rate': lambda _, t: np.where(t == 12, np.inf, 0),
        'phase': lambda _, t: np.where(t == 13, 1e300, 0),
    }
    solution = solve(simulation, altered(simulation, **added))
    spoilt = np.isin(simulation.tables['satellites']['t'] - START_T, (10, 11)).sum()
    assert solution.status.counts['pseudorange']['invalid'] == spoilt
    assert np.abs(errors(simulation, solution.filtered)[0]).max() < 5


def test_a_start_thirty_kilometres_off_is_given_up(plain):
    solution = solve(plain[0], start=(30e3, 0.0, 0.0, 0.0))
    assert solution.status.counts['pseudorange']['reset'] == 1
    assert np.abs(errors(plain[0], solution.filtered, 6)[0]).max() < 5


@pytest.mark.parametrize('motion', ['constant_velocity', 'odometry'])
def test_a_planar_body_does_not_mind_the_height_of_the_origin(motion):
    simulation = drive(20, *SENSORS[motion])
    lat_deg, lon_deg, alt_m = simulation.settings.origin
    solution = solve(simulation, platform='planar', origin=(lat_deg, lon_deg, alt_m - 48))
    error, sd = errors(simulation, solution.filtered, 5)
    assert (np.abs(error) < 4 * sd).all() and np.abs(error[:, 2]).max() < 0.1
    assert not solution.status.findings


def test_more_satellites_than_states_share_them():
    simulation = drive(20, systems='GE', only=((8, 21, 12),))
    solution = solve(simulation, tight=replace(simulation.settings.tight, most_satellites=6))
    assert np.unique(solution.records['pseudorange']['t'], return_counts=True)[1].max() == 6
    error, sd = errors(simulation, solution.filtered)
    assert (np.abs(error) < 4 * sd).all()


def test_it_is_causal_and_late_satellites_change_nothing():
    simulation = drive(12, IMU)
    tables = {name: simulation.tables[name] for name in ('imu', 'satellites')}
    whole = solve(simulation).filtered
    short = solve(simulation, {name: cut(table, 8.5) for name, table in tables.items()}).filtered
    assert np.array_equal(positions(short), positions(whole)[: len(short['t'])])

    ends = []
    for delay_s in (-0.5, 0.7):
        navigator = Navigator(simulation.settings)
        arrivals = [(row['t'], 'imu', row) for row in rows(tables['imu'])]
        # Late, each epoch also comes in the reverse order, with IMU samples between its rows.
        arrivals += [
            (row['t'] + delay_s - 1e-3 * int(row['sat'][1:]) * (delay_s > 0), 'satellites', row)
            for row in rows(cut(tables['satellites'], 11.5))
        ]
        for _, name, row in sorted(arrivals, key=lambda arrival: arrival[0]):
            navigator.add_row(name, row)
        ends.append(navigator.estimate().position_m)
    assert ends[1] == pytest.approx(ends[0], abs=1e-9)


@pytest.fixture(scope='module')
def both():
    return drive(10, Gnss(rate_hz=1))


class TestCoupling:
    @staticmethod
    def fused_t(solution, *aids):
        tables = [solution.records[aid] for aid in aids if aid in solution.records]
        return {t - START_T for table in tables for t in table['t'][table['outcome'] == 'used']}

    @pytest.mark.parametrize(
        ('coupling', 'used'),
        [
            ('auto', {'fix', 'velocity'}),
            ('loose', {'fix', 'velocity'}),
            ('tight', {'pseudorange', 'doppler', 'carrier'}),
        ],
    )
    def test_one_kind_is_fused(self, both, coupling, used):
        assert set(solve(both, coupling=coupling).records) == used

    def test_satellites_serve_until_the_first_fix_and_never_beside_it(self, both):
        fixes = {name: column[4:] for name, column in both.tables['fix'].items()}
        solution = solve(both, {'fix': fixes | {'t': fixes['t'] + 0.002}})
        assert self.fused_t(solution, 'pseudorange', 'doppler') == {0, 1, 2, 3, 4}
        assert min(self.fused_t(solution, 'fix', 'velocity')) == pytest.approx(5.002, abs=1e-4)

    def test_what_is_missing_is_named(self, both):
        with pytest.raises(NavestError, match='coupling=tight needs raw observations'):
            solve(both, {'satellites': {}}, coupling='tight')
        with pytest.raises(NavestError, match='at least four satellites'):
            solve(drive(10, only=((0, 11, 3),)))


def test_a_run_that_began_in_map_is_tied_to_the_globe(plain):
    simulation = plain[0]
    solution = solve(simulation, origin=None, start=(100.0, 0.0, 0.0, 50.0))
    truth = simulation.trajectory.truth(solution.filtered['t'])
    assert solution.filtered['x'][0] == pytest.approx(100, abs=1)
    assert solution.filtered['lon'] == pytest.approx(truth['lon'], abs=5e-5)
