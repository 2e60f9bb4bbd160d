package platform

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/mdlayher/packet"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// HoldLinkLocal claims an IPv4 link-local address on an interface (RFC 3927),
// and defends it until ctx ends. It reports each address before assigning it,
// and removes it before returning. It needs CAP_NET_RAW and CAP_NET_ADMIN.
func HoldLinkLocal(ctx context.Context, on Interface, assigning func(netip.Addr)) error {
	if len(on.HardwareAddr) != 6 {
		return fmt.Errorf("%s does not use ARP", on.Name)
	}
	conn, err := packet.Listen(&net.Interface{Index: on.Index, HardwareAddr: on.HardwareAddr}, packet.Datagram, unix.ETH_P_ARP, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	err = runClaim(conn, on, assigning)
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// runClaim keeps the interface's address the same as its claim's, until something fails or conn is closed.
func runClaim(conn *packet.Conn, on Interface, assigning func(netip.Addr)) error {
	link := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: on.Index}}
	var assigned netip.Addr
	release := func() {
		if assigned.IsValid() {
			_ = netlink.AddrDel(link, linkLocalAddr(assigned)) // It is gone already if the interface is.
		}
	}
	defer release()

	c := newClaim(time.Now(), [6]byte(on.HardwareAddr))
	for {
		if err := exchangeARP(conn, c); err != nil {
			return err
		}
		if c.held() == assigned {
			continue
		}
		release()
		assigned = c.held()
		if !assigned.IsValid() {
			continue
		}
		assigning(assigned)
		if err := netlink.AddrReplace(link, linkLocalAddr(assigned)); err != nil {
			return err
		}
	}
}

// exchangeARP waits for one packet or for the claim's deadline, and sends what the claim then asks for.
func exchangeARP(conn *packet.Conn, c *claim) error {
	if err := conn.SetReadDeadline(c.deadline); err != nil {
		return err
	}
	var heard arpPacket
	frame := make([]byte, binary.Size(heard))
	n, _, err := conn.ReadFrom(frame)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return broadcastARP(conn, c.advance(time.Now()))
	}
	if err != nil {
		return err
	}
	if n < len(frame) { // A packet that is cut short says nothing.
		return nil
	}
	if _, err := binary.Decode(frame, binary.BigEndian, &heard); err != nil {
		return err
	}
	defend := c.receive(time.Now(), heard)
	if !defend {
		return nil
	}
	return broadcastARP(conn, c.request())
}

func broadcastARP(conn *packet.Conn, p arpPacket) error {
	frame, err := binary.Append(nil, binary.BigEndian, p)
	if err != nil {
		return err
	}
	_, err = conn.WriteTo(frame, &packet.Addr{HardwareAddr: bytes.Repeat([]byte{0xff}, 6)})
	return err
}

func linkLocalAddr(ip netip.Addr) *netlink.Addr {
	return &netlink.Addr{IPNet: &net.IPNet{IP: ip.AsSlice(), Mask: net.CIDRMask(16, 32)}, Scope: unix.RT_SCOPE_LINK}
}
