<launch>
  <!--
  What every launch file has: the shared arguments, sensing, mapping, recording and RViz.
  An include has no scope of its own, so the namespace and the parameters set here also reach the
  nodes that the including file starts afterwards.
  -->
  <arg name="robot" default="" description="A built-in robot (crunchbot, shrewbot, ur10, whiskeye), or its YAML or URDF file"/>
  <arg name="method" default="" description="The estimator, as for 'whisker-slam map'; by default graph"/>
  <arg name="object_map" default="$(or $(equals $(var method) object-map) $(equals $(var robot) head))" description="Map the object that a floating head feels, in place of the planar mapper"/>
  <arg name="library" default="" description="With object_map, also recognise it among these: a folder of object maps and meshes, or built-in"/>
  <let name="view" value="map"/>
  <let name="view" value="object" if="$(var object_map)"/>
  <arg name="seed" default="" description="Seeds everything that is random; by default 0"/>
  <arg name="config" default="" description="A preset or a YAML file of settings, as for the command line"/>
  <arg name="params_file" default="" description="A ROS parameters file for the nodes"/>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="frame_prefix" default="" description="Put before every frame's name, such as left/, so that robots can share /tf"/>
  <arg name="frames" default="true" description="Publish the frames of the robot's links; false if you run robot_state_publisher"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>
  <arg name="rviz_config" default="$(find-pkg-share whisker_slam)/config/rviz/$(var view).rviz" description="RViz's configuration file"/>
  <arg name="record" default="false" description="Record an MCAP bag: true, or its folder"/>
  <arg name="onboard" default="true" description="Start the nodes that belong on the robot: drivers, sensing and control"/>
  <arg name="slam" default="true" description="Start the mapper"/>
  <arg name="split" default="false" description="Run a RatSLAM method as template, pose-cell and experience-map nodes"/>
  <arg name="map" default="" description="A run folder or state.npz to extend; when localising, also a Nav2 map.yaml"/>
  <arg name="localize" default="false" description="Only track the robot in that map"/>
  <arg name="start" default="" description="Where the robot is in that map: X,Y,YAW or anywhere or odometry"/>
  <arg name="navigate" default="" description="Drive by the map, through the guard: goals, or survey and then goals"/>
  <arg name="save_folder" default="" description="Where runs are saved; by default ~/.ros/whisker_slam"/>

  <!-- Time for the mapper to refine and save, before launch resorts to SIGTERM. -->
  <let name="sigterm_timeout" value="60"/>
  <push_ros_namespace namespace="$(var namespace)"/>

  <!-- An argument that is left empty sets nothing, so that the parameters file can. -->
  <let name="empty" value=""/>
  <group scoped="false" unless="$(equals $(var params_file) $(var empty))">
    <let name="params_file_exists" value="$(file-content $(var params_file))"/>
    <set_parameters_from_file filename="$(var params_file)"/>
  </group>
  <set_parameter name="use_sim_time" value="$(var use_sim_time)"/>
  <set_parameter name="robot_name" value="$(var robot)" unless="$(equals $(var robot) $(var empty))"/>
  <set_parameter name="frame_prefix" value="$(var frame_prefix)" unless="$(equals $(var frame_prefix) $(var empty))"/>
  <set_parameter name="method" value="$(var method)" unless="$(equals $(var method) $(var empty))"/>
  <set_parameter name="behavior.name" value="$(var navigate)" unless="$(equals $(var navigate) $(var empty))"/>
  <set_parameter name="seed" value="$(var seed)" unless="$(equals $(var seed) $(var empty))"/>
  <set_parameter name="config" value="$(var config)" unless="$(equals $(var config) $(var empty))"/>
  <set_parameter name="map" value="$(var map)" unless="$(equals $(var map) $(var empty))"/>
  <set_parameter name="localize" value="true" if="$(var localize)"/>
  <set_parameter name="start" value="$(var start)" unless="$(equals $(var start) $(var empty))"/>
  <set_parameter name="save_folder" value="$(var save_folder)" unless="$(equals $(var save_folder) $(var empty))"/>

  <!-- If a node fails, all end: the motors stop and the map is saved. -->
  <node pkg="whisker_slam" exec="contacts_node" if="$(var onboard)" on_exit="shutdown"/>
  <node pkg="whisker_slam" exec="frames_node" if="$(and $(var onboard) $(var frames))" on_exit="shutdown"/>
  <set_parameter name="library" value="$(var library)" unless="$(equals $(var library) $(var empty))"/>
  <node pkg="whisker_slam" exec="object_map_node" if="$(and $(var slam) $(var object_map))" on_exit="shutdown"/>
  <group scoped="false" if="$(and $(var slam) $(not $(var object_map)))">
    <node pkg="whisker_slam" exec="slam_node" unless="$(var split)" on_exit="shutdown"/>
    <node pkg="whisker_slam" exec="ratslam_templates_node" if="$(var split)" on_exit="shutdown"/>
    <node pkg="whisker_slam" exec="ratslam_pose_cells_node" if="$(var split)" on_exit="shutdown"/>
    <node pkg="whisker_slam" exec="ratslam_experience_map_node" if="$(var split)" on_exit="shutdown"/>
  </group>
  <node pkg="whisker_slam" exec="recorder_node" unless="$(equals $(var record) false)" on_exit="shutdown">
    <param name="record" value="$(var record)"/>
  </node>
  <include file="$(find-pkg-share whisker_slam)/launch/parts/rviz.launch.xml" if="$(var rviz)"/>
</launch>
