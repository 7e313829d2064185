"""Navigation state estimation for ROS 2.

Conventions, for the whole package (docs/architecture.md has the reasons):

- Body axes are forward-left-up and `map` is east-north-up. SI units and radians, unless a name
  ends in `_deg`. Times are Unix UTC seconds; heights are above the WGS 84 ellipsoid.
- Quaternions are Hamilton, ordered x, y, z, w. `rotation_a_b` takes a vector from frame b to a.
- A residual is measured minus predicted.
"""

__version__ = '0.1.0'
