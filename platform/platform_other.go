//go:build !linux

package platform

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"
)

var errNeedsLinux = fmt.Errorf("following network interfaces needs Linux: %w", errors.ErrUnsupported)

func sinceBoot(awake time.Duration) time.Duration { return awake }

func watchJumps(context.Context, chan<- struct{}) {}

// MonitorInterfaces needs Linux.
func MonitorInterfaces(context.Context) (*InterfaceMonitor, error) { return nil, errNeedsLinux }

// Read needs Linux.
func (*InterfaceMonitor) Read([]string) ([]Interface, error) { return nil, errNeedsLinux }

// HoldLinkLocal needs Linux.
func HoldLinkLocal(context.Context, Interface, func(netip.Addr)) error { return errNeedsLinux }

func openInput(string, uint16) (*os.File, error) {
	return nil, fmt.Errorf("a button needs Linux: %w", errors.ErrUnsupported)
}

func keyState(*os.File, uint16) (at time.Duration, down, known bool) { return 0, false, false }
