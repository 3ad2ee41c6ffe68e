"""From the launch arguments to checked files and a list of processes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fg_control.parameters.files import write_parameter_file
from fg_control.simulation.gazebo import processes
from fg_control.simulation.gazebo.arguments import Request, parse_arguments
from fg_control.simulation.gazebo.installation import Px4Folder, find_agent, require_installation
from fg_control.simulation.gazebo.node_parameters import NodeParameters, load_node_parameters
from fg_control.simulation.gazebo.obstacles import require_room
from fg_control.simulation.gazebo.ports import require_free_ports
from fg_control.simulation.gazebo.processes import Program, RosNode
from fg_control.simulation.gazebo.world import BODY_HEIGHT_M, World, find_world
from fg_control.simulation.scenarios.loader import find_scenario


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
    instance, px4 = request.instance, Px4Folder(request.px4_dir)
    source, world_files = find_world(request.world)
    files = [config / "x500.yaml", *world_files, find_scenario(request.scenario)]
    parameters = load_node_parameters([*files, *filter(None, [request.params])], request)
    world = _furnished(World(source), request, parameters)
    link = parameters.px4_bridge.link
    require_installation(request, link, environment)
    require_free_ports(instance, link)

    world_file, parameter_file = folder / "world.sdf", folder / "parameters.yaml"
    (folder / "px4").mkdir(parents=True, exist_ok=True)
    world_file.write_text(world.text(), "utf-8")
    write_parameter_file(parameter_file, parameters.sections(), is_reviewed=True)

    shared = {**environment, **processes.transport_variables(instance, environment)}
    autopilot = processes.px4_program(px4, folder / "px4", world.name, instance, shared)
    for name, text in processes.px4_scripts(autopilot).items():
        (folder / "px4" / name).write_text(text, "utf-8")
    programs = [
        *processes.gazebo_programs(world_file, source.parent, px4, request.gui, shared),
        autopilot,
    ]
    if link == "dds" and (agent := find_agent(environment)):
        programs.append(processes.agent_program(agent, instance, environment))

    private = processes.private_topics(instance)
    nodes = [processes.gazebo_bridge(instance, environment)]
    nodes += [
        RosNode("fg_control", name, parameter_files=[parameter_file], remappings=private)
        for name in ("estimator", "mpc", "px4_bridge")
    ]
    if request.rviz:
        view = ["-d", str(config / "fg_control.rviz"), "-f", parameters.estimator.frames.world]
        nodes.append(RosNode("rviz2", "rviz2", view, remappings=private, is_essential=False))
    return Plan(instance.namespace, programs, nodes)


def _furnished(world: World, request: Request, parameters: NodeParameters) -> World:
    mpc, simulator = parameters.mpc, parameters.simulator
    x_m, y_m, z_m = simulator.initial_position_m
    require_room(mpc.obstacles, (x_m, y_m, z_m + BODY_HEIGHT_M), mpc.barrier.body_radius_m)
    world.add_obstacles(mpc.obstacles)
    world.add_vehicle(request.instance.model, (x_m, y_m, z_m), simulator.initial_yaw_rad)
    if request.real_time_factor is not None:
        world.set_real_time_factor(request.real_time_factor)
    return world
