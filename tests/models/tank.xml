<?xml version="1.0"?>
<sspaceex version="0.2" math="SpaceEx">
  <component id="tank">
    <param name="h" type="real" dynamics="any"/>
    <param name="out" type="real" dynamics="const"/>
    <param name="pump" type="real" dynamics="const"/>
    <param name="open" type="label"/>
    <param name="close" type="label"/>
    <location id="1" name="draining"><flow>h' == -out</flow></location>
    <location id="2" name="filling"><flow>pump - out &lt;= h' &lt;= pump</flow></location>
    <transition source="1" target="2"><label>open</label></transition>
    <transition source="2" target="1" asap="true"><label>close</label></transition>
  </component>
  <component id="timer">
    <param name="t" type="real" local="true" dynamics="any"/>
    <param name="start" type="label"/>
    <param name="stop" type="label"/>
    <location id="1" name="running"><invariant>t &gt;= 0</invariant><flow>t' == 1</flow></location>
    <transition source="1" target="1"><label>start</label><guard>t &gt;= 1</guard><assignment>t := 0</assignment></transition>
    <transition source="1" target="1"><label>stop</label><guard>t &gt;= 1</guard><assignment>t := 0</assignment></transition>
  </component>
  <component id="plant">
    <param name="level" type="real" dynamics="any"/>
    <param name="rate" type="real" dynamics="const"/>
    <param name="open" type="label"/>
    <param name="close" type="label"/>
    <bind component="tank" as="vessel">
      <map key="h">level</map><map key="out">1</map><map key="pump">rate + 2</map>
      <map key="open">open</map><map key="close">close</map>
    </bind>
    <bind component="timer" as="clock"><map key="start">open</map><map key="stop">close</map></bind>
  </component>
</sspaceex>
