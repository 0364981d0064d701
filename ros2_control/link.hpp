// The pilot's link to its supervisor. The manager's loop touches only lock-free queues, and two threads do the rest.
#pragma once

#include <semaphore.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "dampc_ros/msg/pilot_journal.hpp"
#include "dampc_ros/msg/pilot_order.hpp"
#include "rclcpp/executors/single_threaded_executor.hpp"
#include "rclcpp_lifecycle/lifecycle_node.hpp"
#include "realtime_tools/lock_free_queue.hpp"
#include "runtime.h"

namespace dampc_ros {

class Link {
public:
    // `description` has the names and the limits that go out with every part of the journal.
    Link(rclcpp_lifecycle::LifecycleNode &node, msg::PilotJournal description);
    ~Link();

    DampcPilot &pilot() { return *reinterpret_cast<DampcPilot *>(memory_.data()); }

    // For the manager's loop. None of these allocates or blocks.
    void start(double session);  // zero while inactive
    void obey(double now);
    void send_entry(double latency);

private:
    using Order = msg::PilotOrder;
    static constexpr size_t kOrders = 64;

    std::thread repeating(std::function<void()> step, rclcpp::Logger logger);
    void speak();
    void hear(std::unique_ptr<Order> order);
    void retire(Order *order);
    void publish();

    msg::PilotJournal journal_;
    const size_t width_;  // of an entry
    std::vector<double> memory_;
    Order *law_ = nullptr;
    realtime_tools::LockFreeSPSCQueue<Order *> arrived_{kOrders}, retired_{2 * kOrders};
    std::atomic<size_t> orders_{0};  // that have yet to be deleted

    std::atomic<double> session_{0};
    std::atomic<int64_t> began_{0}, written_{0};  // that session's first entry, and the next to be written
    int64_t sent_ = 0;
    std::chrono::steady_clock::time_point spoke_;
    std::atomic<bool> is_open_{true};
    sem_t news_;
    rclcpp::Publisher<msg::PilotJournal>::SharedPtr publisher_;
    rclcpp::CallbackGroup::SharedPtr group_;
    rclcpp::Subscription<Order>::SharedPtr subscription_;
    rclcpp::executors::SingleThreadedExecutor executor_;
    std::thread listener_, speaker_;
};

}  // namespace dampc_ros
