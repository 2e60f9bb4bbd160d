// Package lantest runs tests on private LANs.
package lantest

import (
	"context"
	"os"
	"testing"

	"github.com/mcue/mcue/internal/lab/nslan"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// whyNot carries the reason for skipping from [Enter] to the tests.
const whyNot = "MCUE_TEST_NO_NAMESPACES"

// Enter moves the test binary into a sandbox, if the system allows. Call it first in TestMain.
func Enter() {
	if nslan.InSandbox() {
		nslan.Prepare()
		return
	}
	code, err := nslan.RunSandboxed(context.Background(), os.Args[1:])
	if err == nil {
		os.Exit(code)
	}
	_ = os.Setenv(whyNot, err.Error())
}

// Need skips the test outside a sandbox.
func Need(tb testing.TB) {
	tb.Helper()
	if !nslan.InSandbox() {
		testenv.Skip(tb, os.Getenv(whyNot))
	}
}

// New returns a LAN that lasts as long as the test.
func New(tb testing.TB) *nslan.LAN {
	tb.Helper()
	Need(tb)
	network, err := nslan.New()
	testenv.Must(tb, err)
	tb.Cleanup(network.Close)
	return network
}

// NewHost returns an unplugged host that lasts as long as the test.
func NewHost(tb testing.TB) *nslan.Host {
	tb.Helper()
	Need(tb)
	host, err := nslan.NewHost()
	testenv.Must(tb, err)
	tb.Cleanup(host.Close)
	return host
}
