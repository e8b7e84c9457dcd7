// A QuickFIX acceptor for test_quickfix.py. It takes one command a line, and prints one line for each thing it sees.

#include <netinet/in.h>
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <sstream>

#include <quickfix/Application.h>
#include <quickfix/MessageStore.h>
#include <quickfix/Session.h>
#include <quickfix/SessionSettings.h>
#include <quickfix/SocketAcceptor.h>

// QuickFIX 1.15 can only listen on every interface. This takes the place of libc's bind, to keep it on loopback.
extern "C" int bind(int socket, const sockaddr*, socklen_t) noexcept {
    sockaddr_in address{};
    socklen_t length = sizeof address;
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    int result = syscall(SYS_bind, socket, &address, length);
    getsockname(socket, reinterpret_cast<sockaddr*>(&address), &length);
    std::cout << "port " << ntohs(address.sin_port) << std::endl;
    return result;
}

static void show(const char* direction, const FIX::Message& message) {
    std::string text = message.toString();
    std::replace(text.begin(), text.end(), '\x01', '|');
    std::cout << direction << ' ' << text << std::endl;
}

struct Printer : FIX::NullApplication {
    void toAdmin(FIX::Message& message, const FIX::SessionID&) override { show("out", message); }
    void fromAdmin(const FIX::Message& message, const FIX::SessionID&) noexcept override { show("in", message); }
    void fromApp(const FIX::Message& message, const FIX::SessionID&) noexcept override { show("in", message); }
};

static void obey(FIX::Session& session, const std::string& command, int number) {
    static int reports = 0;
    if (command == "skip") session.setNextSenderMsgSeqNum(session.getExpectedSenderNum() + number);
    if (command == "forget") session.setNextTargetMsgSeqNum(session.getExpectedTargetNum() - number);
    if (command == "disconnect") session.disconnect();
    for (int made = 0; (command == "report" || command == "disconnect") && made < number; ++made) {
        FIX::Message report;
        report.getHeader().setField(35, "8");
        report.setField(17, "E" + std::to_string(++reports));
        session.send(report);
    }
    std::cout << "done" << std::endl;
}

int main(int, char** arguments) {
    // The session's day starts at the given time, so that a test never straddles it.
    std::istringstream text(
        std::string("[DEFAULT]\nConnectionType=acceptor\nSocketAcceptPort=1\nSocketNodelay=Y\nUseDataDictionary=N\n") +
        "StartTime=" + arguments[1] + "\nEndTime=" + arguments[2] +
        "\n[SESSION]\nBeginString=FIXT.1.1\nDefaultApplVerID=FIX.5.0SP2\nSenderCompID=FGW\nTargetCompID=ME\n");
    FIX::SessionSettings settings(text);
    FIX::MemoryStoreFactory stores;
    Printer printer;
    FIX::SocketAcceptor acceptor(printer, stores, settings);
    FIX::Session& session = *FIX::Session::lookupSession(*settings.getSessions().begin());
    for (pollfd input{STDIN_FILENO, POLLIN, 0};;) {
        acceptor.poll();
        if (poll(&input, 1, 2) <= 0) continue;
        std::string command;
        int number;
        if (!(std::cin >> command >> number)) _exit(0);
        obey(session, command, number);
    }
}
