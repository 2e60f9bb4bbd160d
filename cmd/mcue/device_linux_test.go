package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"regexp"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestFromTheButtonToTheHookAndTheMap(t *testing.T) {
	b := newBed(t)
	u := b.prepare(lantest.NewHost(t), "a", opsGroup+fmt.Sprintf(`button: {device: event0, key: 148, hold: 200ms}
hooks: [{on: [alert, confirmed, cancelled], run: [%q, -a, LOG]}]
metrics_listen: 127.0.0.1:9101
gateway: {tak: {interface: e0}}
`, testenv.Program(t, "tee")))
	hookLog := u.write("hooks", "")
	u.rewrite("LOG", hookLog)
	b.plug(u.Host)
	peer := b.start("b", opsGroup)
	var tak *net.UDPConn
	testenv.Must(t, peer.Host.Do(func() error {
		e0, err := net.InterfaceByName("e0")
		if err == nil {
			tak, err = net.ListenMulticastUDP("udp4", e0, &net.UDPAddr{IP: net.IPv4(239, 2, 3, 1), Port: 6969})
		}
		return err
	}))
	defer tak.Close()
	awaitEvent := func(part string) {
		testenv.Must(t, tak.SetReadDeadline(time.Now().Add(testenv.Patience)))
		for data, n := make([]byte, 2000), 0; !bytes.Contains(data[:n], []byte(part)); {
			var err error
			n, err = tak.Read(data)
			testenv.Must(t, err)
		}
	}

	u.start().awaitWarnings("no-button")
	device := u.file("event0")
	testenv.Must(t, unix.Mkfifo(device, 0o600))
	button, err := os.OpenFile(device, os.O_RDWR, 0)
	testenv.Must(t, err)
	defer button.Close()
	u.awaitWarnings()
	_, err = button.Write(testenv.InputEvents(t, "E: 1.000000 0001 0094 1"))
	testenv.Must(t, err)

	peer.awaitHeard(u, api.Active)
	awaitEvent(`callsign="a-Alert"`)
	awaitEvent(`callsign="a-Alert"`)
	u.awaitConfirmed()
	const metrics = `mcue_datagrams_total{result="sent"} [1-9].*\nmcue_emergency 1\n.*mcue_interface_ready{interface="e0"} 1`
	webClient{t: t, host: u.Host}.await(metrics, "GET http://127.0.0.1:9101/metrics")
	u.cancel()
	awaitEvent(`cancel="true"`)
	awaitEvent(`cancel="true"`)
	hooks := regexp.MustCompile(`^{"hook":"alert","own":true.*\n{"hook":"confirmed".*sip:b@x.*\n{"hook":"cancelled".*\n$`)
	testenv.Eventually(t, "the hooks have run", func() bool { return hooks.MatchString(testenv.ReadFile(t, hookLog)) })
}

func TestTimersFromTheCommandLine(t *testing.T) {
	u := newBed(t).start("a", opsGroup)
	u.cli("check-in", 2, "--within 30m")
	u.cli("check-in --within 30m", 0, "Check in within 30 min")
	u.cli("alert --after 1h", 0, "will be raised in 60 min")
	u.Kill()
	u.rewrite("interfaces:", "a typo:")
	u.start().cli("status", 0, "will be raised in .*Check in within.*config-refused")
	u.cli("cancel", 0, "countdown is aborted")
	u.cli("alert --after 1h", 0, "")
	u.cli("check-in", 0, "countdown is aborted.*Check in within")
	u.cli("check-in --stop", 0, "No timer is running")
	u.cli("alert --after 1h --wait 1s", 2, "cannot go with")
	u.cli("alert --after 1s --silent", 0, "will be raised")
	u.await("raises a silent alert", func(s api.Status) bool { return s.Emergency && s.Silent })
	u.cli("log", 0, "next is due within 30 min.*you aborted the countdown.*you raised")
}

func TestAgentReportsToSystemd(t *testing.T) {
	u := newBed(t).prepare(lantest.NewHost(t), "a", opsGroup)
	manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: u.Socket + ".notify"})
	testenv.Must(t, err)
	defer manager.Close()
	u.Env = []string{"NOTIFY_SOCKET=" + u.Socket + ".notify", "WATCHDOG_USEC=150000"}
	u.start()
	testenv.Must(t, manager.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for _, want := range []string{"READY=1", "WATCHDOG=1", "WATCHDOG=1"} {
		data := make([]byte, 100)
		if n, err := manager.Read(data); err != nil || string(data[:n]) != want {
			t.Fatalf("%q, %v; want %s", data[:n], err, want)
		}
	}
}
