#include "link.hpp"

#include <algorithm>
#include <chrono>
#include <utility>

namespace dampc_ros {
namespace {

using namespace std::chrono_literals;
constexpr auto kBatch = 10ms, kHeartbeat = 100ms;
constexpr size_t kBatches = 1000;  // that are kept for a supervisor which is held up

std::vector<double> pilot_memory(const msg::PilotJournal &description) {
    DampcPilot sizes{};
    sizes.signals = static_cast<int64_t>(description.state_interfaces.size());
    sizes.inputs = static_cast<int64_t>(description.command_interfaces.size());
    std::vector<double> memory(static_cast<size_t>(dampc_bind_pilot(&sizes)) / sizeof(double));
    if (memory.empty()) throw std::invalid_argument("there are too many interfaces");
    dampc_bind_pilot(new (memory.data()) DampcPilot(sizes));
    return memory;
}

}  // namespace

Link::Link(rclcpp_lifecycle::LifecycleNode &node, msg::PilotJournal description)
    : journal_(std::move(description)),
      width_(DAMPC_ENTRY + journal_.state_interfaces.size() + journal_.command_interfaces.size()),
      memory_(pilot_memory(journal_)) {
    journal_.protocol = DAMPC_PROTOCOL;
    sem_init(&news_, 0, 0);
    start(0);
    // Not a lifecycle publisher, as it must also say that the plug-in is inactive.
    publisher_ = rclcpp::create_publisher<msg::PilotJournal>(node, "~/journal", rclcpp::QoS(kBatches));
    // Not the manager's executor, which a slow service would hold up.
    rclcpp::SubscriptionOptions options;
    options.callback_group = group_ = node.create_callback_group(rclcpp::CallbackGroupType::MutuallyExclusive, false);
    subscription_ = node.create_subscription<Order>(
        "~/orders", rclcpp::QoS(kOrders), [this](std::unique_ptr<Order> order) { hear(std::move(order)); }, options);
    executor_.add_callback_group(group_, node.get_node_base_interface());
    listener_ = repeating([this] { executor_.spin_once(kHeartbeat); }, node.get_logger());
    speaker_ = repeating([this] { speak(); }, node.get_logger());
}

// An error of the middleware must not end the manager.
std::thread Link::repeating(std::function<void()> step, rclcpp::Logger logger) {
    return std::thread([this, step, logger] {
        while (is_open_ && rclcpp::ok()) {
            try {
                step();
            } catch (const std::exception &error) {
                RCLCPP_ERROR_EXPRESSION(logger, rclcpp::ok(), "the link to the controller: %s", error.what());
                std::this_thread::sleep_for(kHeartbeat);
            }
        }
    });
}

void Link::speak() {
    auto now = std::chrono::steady_clock::now();
    if (sent_ < written_ || journal_.session != session_ || now - spoke_ >= kHeartbeat) publish(), spoke_ = now;
    int64_t until = std::chrono::nanoseconds((now + kBatch).time_since_epoch()).count();
    timespec deadline{until / 1'000'000'000, until % 1'000'000'000};
    sem_clockwait(&news_, CLOCK_MONOTONIC, &deadline);
}

Link::~Link() {
    is_open_ = false;
    listener_.join();
    speaker_.join();
    delete law_;
    for (Order *order; arrived_.pop(order) || retired_.pop(order);) delete order;
    sem_destroy(&news_);
}

void Link::start(double session) {
    dampc_start(&pilot(), session);
    retire(std::exchange(law_, nullptr));
    for (Order *order; arrived_.pop(order);) retire(order);
    began_ = pilot().written, session_ = session;
    sem_post(&news_);
}

void Link::hear(std::unique_ptr<Order> order) {
    for (Order *old; retired_.pop(old); orders_--) delete old;
    auto &numbers = order->numbers;
    if (dampc_check_order(&pilot(), numbers.data(), static_cast<int64_t>(numbers.size())) != DAMPC_ACCEPTED) return;
    if (orders_ < kOrders && arrived_.push(order.get())) order.release(), orders_++;
}

void Link::retire(Order *order) {
    if (order) std::ignore = retired_.push(order);  // it has room for every order that there can be
}

void Link::obey(double now) {
    for (Order *order; arrived_.pop(order);) {
        auto &numbers = order->numbers;
        bool is_law = numbers[DAMPC_KIND] == double{DAMPC_ENGAGE} || numbers[DAMPC_KIND] == double{DAMPC_STAND_BY};
        bool is_obeyed = dampc_obey(&pilot(), numbers.data(), static_cast<int64_t>(numbers.size()), now) == DAMPC_ACCEPTED;
        retire(is_obeyed && is_law ? std::exchange(law_, order) : order);
        if (is_obeyed && is_law) return;  // its catching up is enough for one cycle
    }
}

void Link::send_entry(double latency) {
    double *entry = pilot().journal + static_cast<size_t>((pilot().written - 1) % DAMPC_ENTRIES) * width_;
    entry[DAMPC_LATENCY] = latency;
    written_ = pilot().written;
    if (entry[DAMPC_IS_NEWS]) sem_post(&news_);
}

// The loop may overwrite what this thread is too slow to copy. That part is left out, and the supervisor sees the gap.
void Link::publish() {
    const double session = session_;
    const int64_t end = written_, first = std::min(std::max({sent_, began_.load(), end - DAMPC_ENTRIES / 2}), end);
    auto &entries = journal_.entries;
    entries.clear();
    for (int64_t number = first; number < end; number++) {
        const double *entry = pilot().journal + static_cast<size_t>(number % DAMPC_ENTRIES) * width_;
        entries.insert(entries.end(), entry, entry + width_);
    }
    if (session != session_ || written_ - first >= DAMPC_ENTRIES) return;
    journal_.session = session, journal_.first = static_cast<uint64_t>(first), sent_ = end;
    publisher_->publish(journal_);
}

}  // namespace dampc_ros
