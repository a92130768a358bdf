"""What a live run needs beyond an offline one, apart from ROS itself."""
