package platform_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/platform"
)

type gpsReport struct {
	fix announce.Location
	err error
}

// follow returns a function that waits for the next report.
func follow(t *testing.T, address string) func() gpsReport {
	ctx, stop := context.WithTimeout(t.Context(), testenv.Patience)
	reports := make(chan gpsReport)
	var following sync.WaitGroup
	following.Go(func() {
		platform.FollowGPSD(ctx, address, func(fix announce.Location, err error) {
			select {
			case reports <- gpsReport{fix, err}:
			case <-ctx.Done():
			}
		})
	})
	t.Cleanup(func() {
		stop()
		following.Wait()
	})
	return func() gpsReport {
		t.Helper()
		select {
		case report := <-reports:
			return report
		case <-ctx.Done():
			t.Fatal("no report came")
			return gpsReport{}
		}
	}
}

// serveLoopback answers each connection on a free port.
func serveLoopback(t *testing.T, serve func(net.Conn)) net.Listener {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serve(conn)
			_ = conn.Close()
		}
	}()
	return listener
}

func TestNoFixIsNeverAPosition(t *testing.T) {
	next := follow(t, serveLoopback(t, func(conn net.Conn) {
		_, _ = conn.Read(make([]byte, 100))
		_, _ = io.WriteString(conn, `not JSON
{"class":"SKY","lat":1,"lon":1,"mode":3}
{"class":"TPV","mode":1,"lat":48,"lon":11}
{"class":"TPV","mode":2}
{"class":"TPV","mode":3,"lat":0,"lon":0}
{"class":"TPV","mode":2,"lat":48,"lon":11,"altHAE":5,"epx":3,"epy":4,"time":"2026-01-05T10:00:00.000Z"}
`)
	}).Addr().String())

	for range 2 { // The second round follows a reconnection.
		for range 3 {
			if report := next(); !errors.Is(report.err, platform.ErrNoFix) {
				t.Fatalf("%+v; want no fix", report)
			}
		}
		want := announce.Location{Lat: 48, Lon: 11, Accuracy: new(5.0), Time: time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)}
		if r := next(); r.err != nil || !cmp.Equal(r.fix, want) {
			t.Fatalf("%+v", r)
		}
		if report := next(); report.err == nil || errors.Is(report.err, platform.ErrNoFix) {
			t.Fatalf("%+v; want the connection lost", report)
		}
	}
}

// serveNMEA plays a receiver's log over and over to whoever connects.
func serveNMEA(t *testing.T, path string) net.Listener {
	sentences := testenv.ReadFile(t, path)
	return serveLoopback(t, func(conn net.Conn) {
		for line := range strings.Lines(strings.Repeat(sentences, 100)) {
			if _, err := io.WriteString(conn, line); err != nil {
				return
			}
			time.Sleep(5 * time.Millisecond)
		}
	})
}

func TestRealGPSD(t *testing.T) {
	gpsd := testenv.Program(t, "gpsd")
	receiver := serveNMEA(t, "../testdata/gps/walk-indoors.nmea")
	free := serveLoopback(t, func(net.Conn) {})
	testenv.Must(t, free.Close())
	_, port, _ := net.SplitHostPort(free.Addr().String())
	next := follow(t, free.Addr().String())

	for range 2 { // gpsd starts late, and is restarted.
		for report := next(); report.err == nil || errors.Is(report.err, platform.ErrNoFix); {
			report = next()
		}
		daemon := exec.CommandContext(t.Context(), gpsd, "-N", "-b", "-S", port, fmt.Sprint("tcp://", receiver.Addr()))
		// gpsd offers its time to NTP in shared memory, and the log's must not reach the real one.
		daemon.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWIPC, Pdeathsig: syscall.SIGKILL}
		if err := daemon.Start(); err != nil {
			testenv.Skip(t, "cannot isolate gpsd: "+err.Error())
		}
		report := next()
		for report.err != nil {
			report = next()
		}
		for ; report.err == nil; report = next() {
			if math.Abs(report.fix.Lat-48.1173) > 1e-4 || math.Abs(report.fix.Lon-11.5167) > 1e-4 {
				t.Errorf("a fix at %+v", report.fix)
			}
		}
		if !errors.Is(report.err, platform.ErrNoFix) {
			t.Errorf("indoors: %v", report.err)
		}
		testenv.Must(t, daemon.Process.Signal(syscall.SIGTERM))
		_ = daemon.Wait()
	}
}
