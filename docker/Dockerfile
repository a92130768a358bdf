# From the repository's root: docker build --file docker/Dockerfile --tag whisker_slam .
FROM ros:jazzy-ros-base
WORKDIR /ws

# rosdep brings Gazebo Harmonic, with ros_gz_sim.
COPY package.xml src/whisker_slam/
# Ubuntu's archive keeps only current versions, so a pin would soon fail.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-pip \
    && rosdep update --rosdistro jazzy \
    && rosdep install --yes --from-paths src --ignore-src --dependency-types exec \
    && rm -rf /var/lib/apt/lists/*
RUN pip install --no-cache-dir --user --break-system-packages 'numpy<2' 'numba>=0.59' \
    'coverage>=7.6.1' 'pydantic>=2.7' 'rosbags>=0.11' 'mcap>=1.2' 'typer>=0.12' \
    'transforms3d>=0.4.2' 'lz4>=4' 'zstandard>=0.22' 'trimesh>=4'

COPY . src/whisker_slam/
# hadolint ignore=SC1091
RUN . /opt/ros/jazzy/setup.sh && colcon build && . install/setup.sh \
    && ros2 run whisker_slam whisker-slam compile \
    && sed -i '/^exec /i source /ws/install/setup.bash' /ros_entrypoint.sh

# Saves and bags outlive the container if /data is a volume.
WORKDIR /data
ENV PATH=/ws/install/whisker_slam/lib/whisker_slam:$PATH ROS_HOME=/data
STOPSIGNAL SIGINT
CMD ["ros2", "launch", "whisker_slam", "sim.launch.xml"]
