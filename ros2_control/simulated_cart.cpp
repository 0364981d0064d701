// Simulated hardware: a cart on a spring, with dry friction and an encoder. It moves on while the manager is held up.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <system_error>
#include <utility>

#include "hardware_interface/lexical_casts.hpp"
#include "hardware_interface/system_interface.hpp"
#include "pluginlib/class_list_macros.hpp"

namespace dampc_ros {

using hardware_interface::CallbackReturn;
using hardware_interface::return_type;

// The parameter `truth_file` names a file of this layout, through which a test watches the cart and spoils its encoder.
struct Truth {
    static constexpr int64_t kRows = 1 << 18;
    double written;  // rows, of which the newest are kept
    double fault;    // is added to each reading
    struct {
        double time, position, velocity, command;  // as each cycle ends. The time is the system's
        double farthest, fastest;                  // since the last
    } rows[kRows];
};

class SimulatedCart : public hardware_interface::SystemInterface {
public:
    ~SimulatedCart() override {
        if (truth_) munmap(truth_, sizeof *truth_);
    }

    CallbackReturn on_init(const hardware_interface::HardwareComponentInterfaceParams &params) override {
        if (SystemInterface::on_init(params) != CallbackReturn::SUCCESS) return CallbackReturn::ERROR;
        try {
            if (info_.joints.size() != 1 || info_.joints[0].command_interfaces.size() != 1) {
                throw std::invalid_argument("it takes one joint, with one command interface");
            }
            kind_ = info_.joints[0].command_interfaces[0].name;
            for (auto [name, value] : {std::pair{"mass", &mass_}, {"stiffness", &stiffness_}, {"damping", &damping_},
                                       {"friction", &friction_}, {"resolution", &resolution_}, {"gain", &gain_}}) {
                if (!info_.hardware_parameters.count(name)) throw std::invalid_argument(std::string(name) + " is required");
                *value = hardware_interface::stod(info_.hardware_parameters[name]);
            }
            if (!(mass_ > 0 && resolution_ > 0)) throw std::invalid_argument("mass and resolution must be above zero");
            if (info_.hardware_parameters.count("truth_file")) open_truth(info_.hardware_parameters["truth_file"]);
        } catch (const std::exception &error) {
            RCLCPP_ERROR(get_logger(), "%s", error.what());
            return CallbackReturn::ERROR;
        }
        return CallbackReturn::SUCCESS;
    }

    CallbackReturn on_configure(const rclcpp_lifecycle::State &) override {
        encoder_ = get_state_interface_handle(info_.joints[0].name + "/position");
        drive_ = get_command_interface_handle(info_.joints[0].name + "/" + kind_);
        return CallbackReturn::SUCCESS;
    }

    return_type read(const rclcpp::Time &time, const rclcpp::Duration &) override {
        move_until(time.seconds());
        set_state(encoder_, resolution_ * std::round(position_ / resolution_) + (truth_ ? truth_->fault : 0), false);
        return return_type::OK;
    }

    return_type write(const rclcpp::Time &time, const rclcpp::Duration &) override {
        move_until(time.seconds());
        double command = NAN;
        if (get_command(drive_, command, false) && std::isfinite(command)) command_ = command;
        if (truth_) {
            double now = std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
            truth_->rows[static_cast<int64_t>(truth_->written) % Truth::kRows] = {now, position_, velocity_, command_, farthest_, fastest_};
            truth_->written++, farthest_ = fastest_ = 0;
        }
        return return_type::OK;
    }

private:
    static constexpr double kStep = 5e-5, kLongestPause = 60;  // seconds

    void open_truth(const std::string &path) {
        int file = open(path.c_str(), O_RDWR | O_CREAT | O_EXCL, 0600);
        bool is_made = file >= 0 && ftruncate(file, sizeof *truth_) == 0;
        void *memory = is_made ? mmap(nullptr, sizeof *truth_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, file, 0) : MAP_FAILED;
        if (memory == MAP_FAILED) throw std::system_error(errno, std::generic_category(), "truth_file " + path);
        close(file);
        truth_ = static_cast<Truth *>(memory);
    }

    // A drive that takes velocities or positions has a proportional loop of its own.
    double force() const { return gain_ * (command_ - (kind_ == "position" ? position_ : kind_ == "velocity" ? velocity_ : 0)); }

    void move_until(double time) {
        double seconds = std::clamp(time - std::exchange(time_, time), 0.0, kLongestPause), steps = std::ceil(seconds / kStep);
        for (double done = 0; done < steps; done++) {
            double step = seconds / steps, before = velocity_;
            double free = before + step * (force() - stiffness_ * position_ - damping_ * before) / mass_;
            velocity_ = std::copysign(std::max(std::abs(free) - step * friction_ / mass_, 0.0), free);
            position_ += step * (before + velocity_) / 2;
            farthest_ = std::max(farthest_, std::abs(position_)), fastest_ = std::max(fastest_, std::abs(velocity_));
        }
    }

    std::string kind_;  // of the command
    double mass_ = 0, stiffness_ = 0, damping_ = 0, friction_ = 0, resolution_ = 0, gain_ = 0;
    double time_ = INFINITY, position_ = 0, velocity_ = 0, command_ = 0, farthest_ = 0, fastest_ = 0;
    hardware_interface::StateInterface::SharedPtr encoder_;
    hardware_interface::CommandInterface::SharedPtr drive_;
    Truth *truth_ = nullptr;
};

}  // namespace dampc_ros

PLUGINLIB_EXPORT_CLASS(dampc_ros::SimulatedCart, hardware_interface::SystemInterface)
