#include "delta/pool/provider.h"

#include <spawn.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "delta/pg/server.h"
#include "delta/pool/settings.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::pool {
namespace {

// The scripts' arguments are the command, its time limit, a conninfo, and the folder of the
// server's programs, where delta-pool-provider is installed. They print an exit status and a
// conninfo on one line. The command's output goes to a file, since a server that it starts may keep
// a pipe open.

constexpr const char* start_script = R"sh(
export PATH="$PATH:$4"
output=$(mktemp) || exit 0
timeout -k 5 "$2" sh -c "$1 start" >"$output" </dev/null &
command=$!
while sleep 0.2 && size=$(wc -c <"$output"); do
  [ "$size" -lt 1000000 ] || kill "$command"
done >/dev/null 2>&1 </dev/null &
wait "$command"
status=$?
conninfo=$(head -c 1000000 "$output" | grep -aE '=|://' | tail -n 1 | tr -d '\r' | cut -b -2000)
rm -f "$output"
trap '' PIPE
printf '%s %s\n' "$status" "$conninfo" 2>/dev/null
read -r verdict
[ "$verdict" = accepted ] || [ -z "$conninfo" ] || for pause in 1 10 0; do
  timeout -k 5 "$2" sh -c "$1 stop \"\$1\"" sh "$conninfo" >/dev/null </dev/null && break
  sleep "$pause"
done
)sh";

constexpr const char* stop_script = R"sh(
export PATH="$PATH:$4"
timeout -k 5 "$2" sh -c "$1 stop \"\$1\"" sh "$3" >/dev/null </dev/null
echo "$? "
)sh";

constexpr int timed_out = 124;

/// In a session of its own, with none of the server's files or signal settings. Returns an errno.
int spawn(const char* const* arguments, int socket) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, socket, STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&files, socket, STDOUT_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

  sigset_t signals;
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

  // Its status comes through the socket, so the kernel may reap it.
  std::signal(SIGCHLD, SIG_IGN);
  const int error = posix_spawn(nullptr, "/bin/sh", &files, &attributes,
                                const_cast<char* const*>(arguments), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  return error;
}

ProviderRun::Outcome read_outcome(const std::string& line) {
  ProviderRun::Outcome outcome{{}, line.substr(line.find(' ') + 1)};
  const int status = std::atoi(line.c_str());
  if (status == timed_out) {
    outcome.failure = "It did not end within delta.pool_provider_timeout.";
  } else if (status != 0) {
    outcome.failure = "It ended with status " + std::to_string(status) + '.';
  }
  return outcome;
}

}  // namespace

ProviderRun ProviderRun::start(const std::string& command) { return {start_script, command, {}}; }

ProviderRun ProviderRun::stop(const std::string& command, const std::string& conninfo) {
  return {stop_script, command, conninfo};
}

ProviderRun::ProviderRun(const char* script, const std::string& command,
                         const std::string& conninfo) {
  const std::string seconds =
      std::to_string(std::chrono::duration<double>(settings::provider_timeout()).count());
  const std::string_view server(my_exec_path);
  const std::string programs(server.substr(0, server.rfind('/')));
  const char* const arguments[] = {"sh",
                                   "-c",
                                   script,
                                   "sh",
                                   command.c_str(),
                                   seconds.c_str(),
                                   conninfo.c_str(),
                                   programs.c_str(),
                                   nullptr};
  std::array<int, 2> ends{};
  int error = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0 ? 0 : errno;
  if (error == 0) {
    socket_ = ends[0];
    error = spawn(arguments, ends[1]);
    close(ends[1]);
  }
  if (error != 0) outcome_ = {std::string("It could not be run: ") + strerror(error) + '.'};
}

ProviderRun::ProviderRun(ProviderRun&& other) noexcept
    : socket_(std::exchange(other.socket_, -1)),
      received_(std::move(other.received_)),
      outcome_(std::move(other.outcome_)) {}

ProviderRun::~ProviderRun() {
  if (socket_ >= 0) close(socket_);
}

const std::optional<ProviderRun::Outcome>& ProviderRun::outcome() {
  std::array<char, 4096> buffer{};
  while (!outcome_) {
    const ssize_t size = recv(socket_, buffer.data(), buffer.size(), MSG_DONTWAIT);
    if (size < 0 && (errno == EAGAIN || errno == EINTR)) break;
    if (size <= 0) {
      outcome_ = {"It was killed."};
      break;
    }
    received_.append(buffer.data(), size);
    if (received_.ends_with('\n')) {
      outcome_ = read_outcome({received_.begin(), received_.end() - 1});
    }
  }
  return outcome_;
}

void ProviderRun::accept() const {
  constexpr std::string_view verdict = "accepted\n";
  send(socket_, verdict.data(), verdict.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

}  // namespace delta::pool
