<?xml version="1.0"?>
<!--
A head with 6 x 4 whiskers (Struckmeier et al. 2019, section II-B), carried in six degrees of
freedom. base_link is the snout, and x points ahead. Only the number of whiskers is published. The
rings are staggered, so that 24 planes are swept and nothing slips between them to hit the head.
-->
<robot name="head" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>

  <xacro:macro name="ball" params="name back radius">
    <link name="${name}">
      <visual>
        <origin xyz="${-back} 0 0"/>
        <geometry><sphere radius="${radius}"/></geometry>
        <material name="dark"/>
      </visual>
      <collision>
        <origin xyz="${-back} 0 0"/>
        <geometry><sphere radius="${radius}"/></geometry>
      </collision>
    </link>
  </xacro:macro>
  <xacro:ball name="base_link" back="0.012" radius="0.014"/>
  <xacro:ball name="skull" back="0.04" radius="0.028"/>
  <xacro:weld parent="base_link" child="skull" xyz="0 0 0"/>

  <!-- At an angle of zero a shaft leans 45 degrees from the head's axis. -->
  <xacro:macro name="ring" params="first back radius length twist count:=6">
    <xacro:if value="${count > 0}">
      <xacro:ring first="${first}" back="${back}" radius="${radius}" length="${length}"
                  twist="${twist}" count="${count - 1}"/>
      <xacro:property name="name" value="whisker_${first + count - 1}"/>
      <link name="${name}_mount"/>
      <xacro:weld parent="base_link" child="${name}_mount" xyz="${-back} 0 0"
                  rpy="${radians(60 * (count - 1) + twist)} 0 0"/>
      <xacro:whisker name="${name}" parent="${name}_mount" xyz="0 ${radius} 0"
                     rpy="${pi} 0 ${radians(45)}" length="${length}" sweep="${radians(65)}"/>
    </xacro:if>
  </xacro:macro>
  <xacro:ring first="0" back="0.005" radius="0.012" length="0.075" twist="0"/>
  <xacro:ring first="6" back="0.015" radius="0.018" length="0.1" twist="30"/>
  <xacro:ring first="12" back="0.025" radius="0.024" length="0.13" twist="15"/>
  <xacro:ring first="18" back="0.035" radius="0.03" length="0.16" twist="45"/>
</robot>
