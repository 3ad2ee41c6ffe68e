"""From the arguments to checked files and a list of processes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fg_control.parameters.effects import log_warning, warn_unused
from fg_control.parameters.files import write_parameter_file
from fg_control.simulation.gazebo import processes
from fg_control.simulation.gazebo.arguments import Request, parse_arguments
from fg_control.simulation.gazebo.installation import Px4Folder, find_agent, require_installation
from fg_control.simulation.gazebo.node_parameters import NodeParameters, node_parameters
from fg_control.simulation.gazebo.obstacles import require_room
from fg_control.simulation.gazebo.ports import require_free_ports
from fg_control.simulation.gazebo.processes import Program, RosNode
from fg_control.simulation.gazebo.world import BODY_HEIGHT_M, World, find_world, shipped_worlds
from fg_control.simulation.scenarios.loader import load_scenario


@dataclass(frozen=True)
class Plan:
    """All nodes run in `namespace`, on simulated time."""

    namespace: str
    programs: list[Program]
    nodes: list[RosNode]


def plan_launch(
    arguments: Mapping[str, str], config: Path, folder: Path, environment: Mapping[str, str]
) -> Plan:
    """Raise `InputError`, or write the run's files into `folder`. `config` is the package's."""
    request = parse_arguments(arguments)
    instance, (_, world_files) = request.instance, find_world(request.world)
    scenario = load_scenario(
        request.scenario, request.params, plant="gazebo", world_files=world_files
    )
    warn_unused(scenario.simulator, ["pacing.real_time_factor"], "here: use real_time_factor:=")
    parameters = node_parameters(scenario, request)
    world = furnished_world(request, parameters)
    require_installation(request, parameters.px4_bridge.link, environment)
    require_free_ports(instance, parameters.px4_bridge.link)
    programs = plan_programs(request, parameters, world, folder, environment)

    private, files = processes.private_topics(instance), [folder / "parameters.yaml"]
    nodes = [processes.gazebo_bridge(instance, environment)]
    nodes += [
        RosNode("fg_control", name, parameter_files=files, remappings=private)
        for name in ("estimator", "mpc", "px4_bridge")
    ]
    if request.rviz:
        view = ["-d", str(config / "fg_control.rviz"), "-f", parameters.estimator.frames.world]
        nodes.append(RosNode("rviz2", "rviz2", view, remappings=private, is_essential=False))
    return Plan(instance.namespace, programs, nodes)


def plan_programs(
    request: Request,
    parameters: NodeParameters,
    world: World,
    folder: Path,
    environment: Mapping[str, str],
) -> list[Program]:
    """Gazebo, PX4 and the agent. The world, with the vehicle in it, is written into `folder`."""
    instance, px4, simulator = request.instance, Px4Folder(request.px4_dir), parameters.simulator
    world.add_vehicle(instance.model, simulator.initial_position_m, simulator.initial_yaw_rad)
    world_file, parameter_file = folder / "world.sdf", folder / "parameters.yaml"
    (folder / "px4").mkdir(parents=True, exist_ok=True)
    world_file.write_text(world.text(), "utf-8")
    write_parameter_file(parameter_file, parameters.sections(), is_reviewed=True)

    shared = {**environment, **processes.transport_variables(instance, environment)}
    autopilot = processes.px4_program(px4, folder / "px4", world.name, instance, shared)
    for name, text in processes.px4_scripts(autopilot).items():
        (folder / "px4" / name).write_text(text, "utf-8")
    programs = [
        *processes.gazebo_programs(world_file, world.path.parent, request, shared),
        autopilot,
    ]
    if parameters.px4_bridge.link == "dds" and (agent := find_agent(environment)):
        programs.append(processes.agent_program(agent, instance, environment))
    return programs


def furnished_world(request: Request, parameters: NodeParameters) -> World:
    """The world with its obstacles, and room for the vehicle."""
    world, mpc = World(find_world(request.world)[0]), parameters.mpc
    x_m, y_m, z_m = parameters.simulator.initial_position_m
    require_room(mpc.obstacles, (x_m, y_m, z_m + BODY_HEIGHT_M), mpc.barrier.body_radius_m)
    if z_m > 0.0 and request.world in shipped_worlds():
        log_warning(f"initial_position_m: Gazebo does not hold the vehicle, which drops {z_m:g} m")
    world.add_obstacles(mpc.obstacles)
    if request.real_time_factor is not None:
        world.set_real_time_factor(request.real_time_factor)
    return world
