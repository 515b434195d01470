"""Basilisk flies a burn table with a rigid body, three reaction wheels and an attitude controller.

It reads a case as JSON from stdin, and prints the wheels' momentum at every sample as JSON. It needs only Basilisk,
so it can run in an environment of its own. Basilisk's helpers for gravity bodies try to download data when they are
imported, so the Earth is set up here by hand.
"""

import json
import sys
from typing import Any

import numpy as np
from Basilisk.architecture import astroConstants, messaging
from Basilisk.fswAlgorithms import attTrackingError, hillPoint, mrpFeedback, rwMotorTorque
from Basilisk.simulation import (
    extForceTorque,
    gravityEffector,
    radiationPressure,
    reactionWheelStateEffector,
    simpleNav,
    spacecraft,
    thrusterDynamicEffector,
)
from Basilisk.utilities import RigidBodyKinematics, SimulationBaseClass, macros, simIncludeRW, simIncludeThruster

EARTH_MU_M3PS2 = 3.986004415e14
INERTIA_KGM2 = np.diag([9000.0, 8000.0, 5000.0])
WHEEL_INERTIA_KGM2 = 0.16
STEP_S = 2.0


def held_satellite(case: dict[str, Any]) -> Any:
    """A rigid body whose axes start along RTN, and turn at the orbital rate."""
    position_m, velocity_mps = np.reshape(case["state"], (2, 3))
    normal = np.cross(position_m, velocity_mps)
    axes = np.array([position_m, np.cross(normal, position_m), normal])
    body = spacecraft.Spacecraft()
    body.hub.mHub = case["mass_kg"]
    body.hub.IHubPntBc_B = INERTIA_KGM2.tolist()
    body.hub.r_CN_NInit = position_m.tolist()
    body.hub.v_CN_NInit = velocity_mps.tolist()
    body.hub.sigma_BNInit = RigidBodyKinematics.C2MRP(axes / np.linalg.norm(axes, axis=1, keepdims=True)).tolist()
    body.hub.omega_BN_BInit = [0.0, 0.0, float(np.linalg.norm(normal) / (position_m @ position_m))]
    return body


def fly(case: dict[str, Any]) -> list[list[float]]:
    body = held_satellite(case)
    earth = gravityEffector.GravBodyData()
    earth.planetName = "earth"
    earth.mu = EARTH_MU_M3PS2
    earth.isCentralBody = True
    body.gravField.gravBodies = spacecraft.GravBodyVector([earth])

    wheel_factory = simIncludeRW.rwFactory()
    for axis in np.eye(3).tolist():
        wheel_factory.create("custom", axis, Js=WHEEL_INERTIA_KGM2, u_max=1.0, useMaxTorque=False)
    wheels = reactionWheelStateEffector.ReactionWheelStateEffector()
    wheel_factory.addToSpacecraft("wheels", wheels, body)
    wheel_layout = wheel_factory.getConfigMessage()

    # Each burn has a thruster of its own, from whose position and direction Basilisk finds the torque.
    thruster_factory = simIncludeThruster.thrusterFactory()
    for burn in case["burns"]:
        thruster_factory.create(
            "Blank_Thruster", burn["position_m"], burn["direction"], MaxThrust=burn["thrust_n"], steadyIsp=1800.0
        )
    thrusters = thrusterDynamicEffector.ThrusterDynamicEffector()
    thruster_factory.addToSpacecraft("thrusters", thrusters, body)
    on_times = messaging.THRArrayOnTimeCmdMsg()
    thrusters.cmdsInMsg.subscribeTo(on_times)

    sun = messaging.SpicePlanetStateMsg()
    sunlight = radiationPressure.RadiationPressure()
    sunlight.setUseCannonballModel()
    # The two tools take different values for the solar constant, so the area is scaled to give the same force.
    sunlight.area = case["force_at_1_au_n"] * astroConstants.SPEED_LIGHT / astroConstants.SOLAR_FLUX_EARTH
    sunlight.coefficientReflection = 1.0
    sunlight.sunEphmInMsg.subscribeTo(sun)
    disturbance = extForceTorque.ExtForceTorque()
    body.addDynamicEffector(sunlight)
    body.addDynamicEffector(disturbance)

    navigation = simpleNav.SimpleNav()
    navigation.scStateInMsg.subscribeTo(body.scStateOutMsg)
    guidance = hillPoint.hillPoint()
    guidance.transNavInMsg.subscribeTo(navigation.transOutMsg)
    error = attTrackingError.attTrackingError()
    error.attNavInMsg.subscribeTo(navigation.attOutMsg)
    error.attRefInMsg.subscribeTo(guidance.attRefOutMsg)
    vehicle = messaging.VehicleConfigMsg().write(
        messaging.VehicleConfigMsgPayload(ISCPntB_B=INERTIA_KGM2.ravel().tolist())
    )
    # These gains give a well-damped loop of about 0.1 rad/s.
    control = mrpFeedback.mrpFeedback()
    control.K = 300.0
    control.P = 1200.0
    control.Ki = -1.0  # A negative gain turns the integral term off.
    control.guidInMsg.subscribeTo(error.attGuidOutMsg)
    control.vehConfigInMsg.subscribeTo(vehicle)
    control.rwParamsInMsg.subscribeTo(wheel_layout)
    control.rwSpeedsInMsg.subscribeTo(wheels.rwSpeedOutMsg)
    motors = rwMotorTorque.rwMotorTorque()
    motors.controlAxes_B = np.eye(3).ravel().tolist()
    motors.rwParamsInMsg.subscribeTo(wheel_layout)
    motors.vehControlInMsg.subscribeTo(control.cmdTorqueOutMsg)
    wheels.rwMotorCmdInMsg.subscribeTo(motors.rwMotorTorqueOutMsg)

    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", macros.sec2nano(STEP_S)))
    for model in (thrusters, sunlight, disturbance, body, navigation, guidance, error, control, motors, wheels):
        simulation.AddModelToTask("task", model)
    simulation.InitializeSimulation()

    momentum_nms = []
    for k, sun_m in enumerate(case["sun_m"]):
        time_s = k * case["sample_s"]
        sun.write(messaging.SpicePlanetStateMsgPayload(PositionVector=sun_m))
        # Basilisk's sphere has no centre of pressure, so the torque of its force is applied from here.
        to_body = RigidBodyKinematics.MRP2C(body.scStateOutMsg.read().sigma_BN)
        torque_nm = np.cross(case["pressure_centre_m"], to_body @ np.ravel(sunlight.forceExternal_N))
        disturbance.extTorquePntB_B = (torque_nm + case["torque_nm"]).tolist()
        simulation.ConfigureStopTime(macros.sec2nano(time_s))
        simulation.ExecuteSimulation()
        momentum_nms.append([WHEEL_INERTIA_KGM2 * speed for speed in wheels.rwSpeedOutMsg.read().wheelSpeeds[:3]])
        if any(burn["start_s"] == time_s for burn in case["burns"]):
            asked_s = [burn["duration_s"] * (burn["start_s"] == time_s) for burn in case["burns"]]
            on_times.write(messaging.THRArrayOnTimeCmdMsgPayload(OnTimeRequest=asked_s), macros.sec2nano(time_s))
    return momentum_nms


if __name__ == "__main__":
    print(json.dumps(fly(json.load(sys.stdin))))
