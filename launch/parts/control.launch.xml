<launch>
  <!-- Exploring and whisking. Include it after common.launch.xml. -->
  <arg name="explore" default="true" description="Drive by the robot's own behavior; with false, cmd_vel is yours"/>
  <arg name="paused" default="false" description="Stand still until the service controller/resume is called"/>
  <let name="navigating" value="$(not $(equals $(var navigate) $(var empty)))"/>
  <arg name="guard" default="$(var navigating)" description="Apply the safety rules and estop between cmd_vel_unguarded and cmd_vel"/>

  <set_parameter name="paused" value="true" if="$(var paused)"/>
  <group scoped="false" if="$(var onboard)">
    <node pkg="whisker_slam" exec="whisking_node" on_exit="shutdown"/>
    <node pkg="whisker_slam" exec="guard_node" if="$(var guard)" on_exit="shutdown"/>

    <let name="commands" value="cmd_vel" unless="$(var guard)"/>
    <let name="commands" value="cmd_vel_unguarded" if="$(var guard)"/>
    <node pkg="whisker_slam" exec="controller_node" if="$(and $(var explore) $(not $(var navigating)))" on_exit="shutdown">
      <remap from="cmd_vel" to="$(var commands)"/>
    </node>
    <node pkg="whisker_slam" exec="navigator_node" if="$(var navigating)" on_exit="shutdown">
      <remap from="cmd_vel" to="$(var commands)"/>
    </node>
  </group>
</launch>
