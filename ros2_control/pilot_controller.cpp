// The feedback runtime's pilot as a controller of ros2_control. It knows nothing of a rig until its supervisor tells it.
#include <chrono>
#include <cmath>
#include <random>

#include "controller_interface/controller_interface.hpp"
#include "hardware_interface/component_parser.hpp"
#include "hardware_interface/types/hardware_interface_type_values.hpp"
#include "link.hpp"
#include "pluginlib/class_list_macros.hpp"

namespace dampc_ros {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;

class PilotController : public controller_interface::ControllerInterface {
public:
    CallbackReturn on_init() override {
        auto_declare<std::vector<std::string>>("state_interfaces", {});
        auto_declare<std::vector<std::string>>("command_interfaces", {});
        std::random_device random;
        session_ = 1024.0 * random();
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_configure(const rclcpp_lifecycle::State &) override {
        link_.reset();
        try {
            description_ = msg::PilotJournal();
            description_.state_interfaces = listed("state_interfaces");
            description_.command_interfaces = listed("command_interfaces");
            note_limits();
            link_ = std::make_unique<Link>(*get_node(), description_);
        } catch (const std::exception &error) {
            RCLCPP_ERROR(get_node()->get_logger(), "%s", error.what());
            return CallbackReturn::FAILURE;
        }
        return CallbackReturn::SUCCESS;
    }

    InterfaceConfiguration state_interface_configuration() const override {
        return {controller_interface::interface_configuration_type::INDIVIDUAL, description_.state_interfaces};
    }

    InterfaceConfiguration command_interface_configuration() const override {
        return {controller_interface::interface_configuration_type::INDIVIDUAL, description_.command_interfaces};
    }

    // It commands nothing until it is told to.
    CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
        link_->start(++session_);
        return CallbackReturn::SUCCESS;
    }

    // A drive that takes positions keeps its setpoint, as the safe one may be where a move was to end.
    CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override {
        for (size_t i = 0; i < command_interfaces_.size(); i++) {
            if (command_interfaces_[i].get_interface_name() != hardware_interface::HW_IF_POSITION) write(i, link_->pilot().safe[i]);
        }
        link_->start(0);
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_cleanup(const rclcpp_lifecycle::State &) override {
        link_.reset();
        return CallbackReturn::SUCCESS;
    }

    controller_interface::return_type update(const rclcpp::Time &time, const rclcpp::Duration &) override {
        const auto began = std::chrono::steady_clock::now();
        const double now = time.seconds();
        DampcPilot &pilot = link_->pilot();
        link_->obey(now);
        for (size_t i = 0; i < state_interfaces_.size(); i++) pilot.given[i] = state_interfaces_[i].get_optional(1).value_or(NAN);
        dampc_serve(&pilot, now, now);
        for (size_t i = 0; i < command_interfaces_.size(); i++) write(i, pilot.command[i]);
        link_->send_entry(std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
        return controller_interface::return_type::OK;
    }

private:
    // Every cycle writes again, so one that fails is made good by the next.
    void write(size_t input, double value) {
        if (std::isfinite(value)) std::ignore = command_interfaces_[input].set_value(value, 1);
    }

    std::vector<std::string> listed(const std::string &parameter) {
        auto names = get_node()->get_parameter(parameter).as_string_array();
        if (names.empty()) throw std::invalid_argument(parameter + " is required: list them, such as [cart/position]");
        return names;
    }

    void note_limits() {
        auto note = [this](const std::string &name, bool is_limited, double least, double most) {
            if (!is_limited) return;
            description_.limited.push_back(name);
            description_.limits.insert(description_.limits.end(), {least, most});
        };
        for (const auto &hardware : hardware_interface::parse_control_resources_from_urdf(get_robot_description())) {
            for (const auto &[joint, limits] : hardware.limits) {
                note(joint + "/position", limits.has_position_limits, limits.min_position, limits.max_position);
                note(joint + "/velocity", limits.has_velocity_limits, -limits.max_velocity, limits.max_velocity);
                note(joint + "/effort", limits.has_effort_limits, -limits.max_effort, limits.max_effort);
            }
        }
    }

    msg::PilotJournal description_;
    std::unique_ptr<Link> link_;
    double session_ = 0;
};

}  // namespace dampc_ros

PLUGINLIB_EXPORT_CLASS(dampc_ros::PilotController, controller_interface::ControllerInterface)
