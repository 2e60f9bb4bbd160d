package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/sim"
)

// roleVariable makes this program run as one of the baselines, each of which is the least Go that does its job.
const roleVariable = "MCUE_BENCH_ROLE"

func baselines() map[string]func() error {
	return map[string]func() error{
		"handler":   bareHandler,
		"reader":    bareReader,
		"member":    bareMember,
		"sipgo":     bareSipgo,
		"clients":   sessionCrowd,
		"forwarder": bareForwarder,
	}
}

func groupAddress() *net.UDPAddr {
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(sim.Config(0).Groups[0].Address, announce.Port))
}

// join opens a socket that hears the group on e0 and sends to it there, with the agent's buffer size.
func join() (*net.UDPConn, error) { return joinOn("e0") }

func joinOn(name string) (*net.UDPConn, error) { return joinPort(name, announce.Port) }

func joinPort(name string, port int) (*net.UDPConn, error) {
	on, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenMulticastUDP("udp4", on, &net.UDPAddr{IP: groupAddress().IP, Port: port})
	if err != nil {
		return nil, err
	}
	return conn, conn.SetReadBuffer(2 << 20)
}

// message returns the bytes that agents would send about the alert of device n.
func message(t announce.Type, n, sender int) []byte {
	config := sim.Config(n)
	m := announce.Message{
		Type:         t,
		Group:        config.Groups[0].ID,
		Originator:   config.User.ID,
		Sender:       sim.Config(sender).User.ID,
		Organization: "Sim",
	}
	m.Location = config.Location.Fixed.Encode(m.Room())
	payload, _ := m.Encode() // It is valid by construction.
	return payload
}

// bareHandler sends an ALERT for each HTTP request on the socket named by its argument.
func bareHandler() error {
	conn, err := join()
	if err != nil {
		return err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: os.Args[1]})
	if err != nil {
		return err
	}
	alert, group := message(announce.Alert, 0, 0), groupAddress().AddrPort()
	fmt.Println("ready")
	server := http.Server{ReadHeaderTimeout: patience, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = conn.WriteToUDPAddrPort(alert, group)
		_, _ = io.WriteString(w, "{}")
	})}
	return server.Serve(listener)
}

// bareReader only reads, and prints its count for each line of input.
func bareReader() error {
	conn, err := join()
	var count atomic.Uint64
	go func() {
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			fmt.Println(count.Load())
		}
	}()
	fmt.Println("ready")
	for buffer := make([]byte, 2048); err == nil; count.Add(1) {
		_, _, err = conn.ReadFromUDPAddrPort(buffer)
	}
	return err
}

// bareMember is the device numbered by its argument. It acknowledges every ALERT at once. For each line of
// input it sends one ALERT, and prints a line when the whole crowd has acknowledged it.
func bareMember() error {
	conn, err := join()
	n, _ := strconv.Atoi(os.Args[1])
	group, own := groupAddress().AddrPort(), []byte(sim.Config(n).User.ID)
	acks := make(map[string][]byte)
	for alerting := range crowdAlerting {
		acks[string(sim.Config(alerting).User.ID)] = message(announce.AlertAck, alerting, n)
	}
	go func() {
		alert := message(announce.Alert, n, n)
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			_, _ = conn.WriteToUDPAddrPort(alert, group)
		}
	}()
	fmt.Println("ready")
	for buffer, count := make([]byte, 2048), 0; err == nil; {
		var size int
		size, _, err = conn.ReadFromUDPAddrPort(buffer)
		v, _ := announce.Decode(buffer[:size])
		switch {
		case v.Type == announce.Alert:
			_, _ = conn.WriteToUDPAddrPort(acks[string(v.Originator)], group)
		case bytes.Equal(v.Originator, own):
			count++
			if count%(crowdSize-1) == 0 {
				fmt.Println("complete")
			}
		}
	}
	return err
}

// bareProcess is a running baseline.
type bareProcess struct {
	*exec.Cmd
	in    io.Writer
	out   *os.File
	lines *bufio.Reader
}

// startBare runs a baseline on a host, and waits for its first line, which says that it is ready.
func (b *bench) startBare(host *nslan.Host, role, argument string) (*bareProcess, error) {
	cmd := exec.Command(nslan.Self, argument) //nolint:noctx // cleanUp ends it.
	out, write, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer write.Close()
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	cmd.Stdout, cmd.Stderr = write, os.Stderr
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := host.Start(cmd); err != nil {
		return nil, err
	}
	p := &bareProcess{cmd, in, out, bufio.NewReader(out)}
	b.cleanUps = append(b.cleanUps, p.stop)
	_, err = p.read()
	return p, err
}

func (p *bareProcess) stop() {
	_ = p.Process.Kill() // It may have been stopped already.
	_ = p.Wait()
	_ = p.out.Close()
}

func (p *bareProcess) prompt() { _, _ = fmt.Fprintln(p.in) } // If it has ended, the next read says so.

func (p *bareProcess) read() (string, error) {
	_ = p.out.SetReadDeadline(time.Now().Add(patience))
	return p.lines.ReadString('\n')
}
