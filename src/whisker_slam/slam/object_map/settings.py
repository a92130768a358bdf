"""Settings of object maps and of recognition."""

from pydantic import Field

from whisker_slam.core.settings import Section


class NoiseSettings(Section):
    """Rough figures for the head, as its user would have them."""

    position: float = Field(0.025, gt=0)
    """Odometry's error along each axis after one metre, m."""
    rotation: float = Field(0.05, gt=0)
    """Its error round each axis after one metre or one radian, rad."""
    gain: float = Field(0.05, gt=0)
    """Spread of its gains about 1."""
    contact: float = Field(0.0012, gt=0)
    """A contact's error across the surface, once its whisker is calibrated, m."""
    mount_angle: float = Field(0.06, gt=0)
    """Spread of a whisker's direction about the URDF's, rad."""
    mount_position: float = Field(0.0025, gt=0)
    """Spread of a follicle's position about the URDF's, m."""
    length: float = Field(0.05, gt=0)
    """Spread of a whisker's length about the URDF's, as a fraction."""


class ObjectMapSettings(Section):
    """`map --method object-map` and `recognize`."""

    refine: bool = True
    """Refine the poses with the contact points. With false, only the paper's steps run."""
    cell_size: float = Field(0.03, gt=0)
    """Side of a pose cell, m."""
    cell_angle: float = Field(0.3, gt=0, le=1.5)
    """Its extent in roll, pitch and yaw, rad."""
    feature_threshold: float = Field(0.3, gt=0)
    """Difference in features beyond which a whisk makes a new feature cell; unrelated is 1."""
    min_fit: float = 2.25
    """The fit at which an object is as likely as an unknown one. The right one's is near 2.9."""
    noise: NoiseSettings = NoiseSettings()
