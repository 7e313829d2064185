"""The HTML report, and the errors against truth. Other reports are built from `report.page`."""

from navest_ros.report.errors import error_summary, errors_against
from navest_ros.report.navigation import write_report
from navest_ros.report.team import write_team_report

__all__ = ['error_summary', 'errors_against', 'write_report', 'write_team_report']
