//go:build !linux

package prose

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
)

var errNeedsLinux = fmt.Errorf("multicast links need Linux: %w", errors.ErrUnsupported)

type batchBuffers struct{}

type readers struct{}

func newReaders() *readers { return nil }

type sender struct{ local netip.AddrPort }

func (*Link) listen(Interface, netip.AddrPort) (io.Closer, error) { return nil, errNeedsLinux }

func openSender(Interface, netip.Addr, Hops) (*sender, error) { return nil, errNeedsLinux }

func (*sender) send(Datagram) error { return errNeedsLinux }

func (*sender) Close() error { return nil }
