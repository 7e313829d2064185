"""The ins node on a simulated scenario, with the truth beside it. It needs no hardware."""

from navest_ros.nodes.launching import PLAYED, describe
from navest_ros.recordings import write_table
from navest_ros.simulation import SCENARIOS, simulate


def start(job):
    # Made here too, since ins must be told the origin and the platform, and wifi the survey.
    simulation = simulate(job['scenario'], job.settings())
    told = {'origin': list(simulation.settings.origin), 'platform': simulation.settings.platform}
    playback = {f'playback.{name}': job[name] for name in ('scenario', 'rate', 'loop', 'paused')}
    nodes = [job.node('simulator', playback), job.node('ins', PLAYED | told)]
    if 'survey' in simulation.tables:
        write_table(survey := job.scratch('survey.csv'), simulation.tables['survey'])
        nodes.append(job.node('wifi', {'wifi.survey_file': str(survey)}))
    return nodes


def generate_launch_description():
    return describe(
        start,
        'simulation',
        simulated=True,
        scenario=('tunnel', f'One of {", ".join(SCENARIOS)}.'),
        rate=('1.0', 'Speed: 2 is twice real time.'),
        loop=(False, 'At the end, start again.'),
        paused=(False, 'Start paused.'),
    )
