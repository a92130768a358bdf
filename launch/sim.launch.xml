<launch>
  <!-- A simulated robot explores, and is mapped. -->
  <arg name="robot" default="shrewbot" description="A built-in robot (crunchbot, shrewbot, ur10, whiskeye, head), or its YAML or URDF file"/>
  <arg name="world" default="" description="A built-in arena or object, an SDF file or a mesh; by default the robot's own"/>
  <arg name="speed" default="1.0" description="Simulated seconds for each real one"/>
  <arg name="use_sim_time" default="true" description="Follow the simulator's /clock"/>

  <include file="$(find-pkg-share whisker_slam)/launch/parts/common.launch.xml"/>
  <include file="$(find-pkg-share whisker_slam)/launch/parts/control.launch.xml"/>

  <set_parameter name="sim.world" value="$(var world)" unless="$(equals $(var world) $(var empty))"/>
  <node pkg="whisker_slam" exec="simulator_node" if="$(var onboard)" on_exit="shutdown">
    <param name="speed" value="$(var speed)"/>
  </node>
</launch>
