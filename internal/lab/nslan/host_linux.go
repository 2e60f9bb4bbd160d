package nslan

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Host is a network namespace with loopback up, no routes, and reverse-path filtering off.
type Host struct {
	// Handle speaks netlink inside the host.
	*netlink.Handle
	namespace netns.NsHandle
}

// NewHost makes a host with no interfaces but loopback.
func NewHost() (*Host, error) {
	h := &Host{namespace: netns.None()}
	err := onThread(func() (err error) {
		h.namespace, err = netns.New()
		if err != nil {
			return fmt.Errorf("%w: %w", ErrNoNamespaces, err)
		}
		h.Handle, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err != nil {
		_ = h.namespace.Close()
		return nil, err
	}
	// These are inherited, and in some containers cannot be set; then the defaults must do.
	_ = h.Sysctl("ipv4/conf/all/rp_filter", "0")
	_ = h.Sysctl("ipv4/conf/default/rp_filter", "0")
	if err := h.LinkSetUp(Named("lo")); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

// Named stands for an interface in netlink calls.
func Named(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}

// onThread runs f on a thread of its own, and then returns that thread to its namespace.
func onThread(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err == nil {
			err = f()
			// A thread that cannot go home stays locked, and so ends with this goroutine.
			if netns.Set(home) == nil {
				runtime.UnlockOSThread()
			}
			_ = home.Close()
		}
		result <- err
	}()
	return <-result
}

// Do runs f inside the host. Sockets that it opens stay there; goroutines that it starts do not.
func (h *Host) Do(f func() error) error {
	return onThread(func() error {
		if err := netns.Set(h.namespace); err != nil {
			return err
		}
		return f()
	})
}

// Start starts a process inside the host. It dies with this one, and a terminal's Ctrl-C does not reach it.
func (h *Host) Start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: unix.SIGKILL, Setpgid: true}
	return h.Do(cmd.Start)
}

// Sysctl sets a value under /proc/sys/net.
func (h *Host) Sysctl(path, value string) error {
	return h.Do(func() error { return os.WriteFile(filepath.Join("/proc/sys/net", path), []byte(value), 0) })
}

// AddAddress gives an interface an address that is usable at once.
func (h *Host) AddAddress(name string, prefix netip.Prefix) error {
	return h.AddrAdd(Named(name), &netlink.Addr{
		IPNet: &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())},
		Flags: unix.IFA_F_NODAD,
	})
}

// SetLoss drops that share of the UDP datagrams that arrive, at random.
func (h *Host) SetLoss(share float64) error { return h.dropUDP(nftables.ChainHookInput, share) }

// BlockOutput makes the firewall refuse every UDP send, or stop doing so.
func (h *Host) BlockOutput(blocked bool) error {
	if blocked {
		return h.dropUDP(nftables.ChainHookOutput, 1)
	}
	return h.dropUDP(nftables.ChainHookOutput, 0)
}

// dropUDP replaces the rule at a hook with one that drops a datagram if a random number is below the share.
func (h *Host) dropUDP(hook *nftables.ChainHook, share float64) error {
	const scale = 1_000_000
	conn, err := nftables.New(nftables.WithNetNSFd(int(h.namespace)))
	if err != nil {
		return err
	}
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "faults"})
	chain := conn.AddChain(&nftables.Chain{
		Table:    table,
		Name:     fmt.Sprint("hook", *hook),
		Type:     nftables.ChainTypeFilter,
		Hooknum:  hook,
		Priority: nftables.ChainPriorityFilter,
	})
	conn.FlushChain(chain)
	conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: []byte{unix.IPPROTO_UDP}},
		&expr.Numgen{Register: 1, Modulus: scale, Type: unix.NFT_NG_RANDOM},
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 4, Size: 4},
		&expr.Cmp{Op: expr.CmpOpLt, Register: 1, Data: binaryutil.BigEndian.PutUint32(uint32(math.Round(share * scale)))},
		&expr.Verdict{Kind: expr.VerdictDrop},
	}})
	if err := conn.Flush(); err != nil {
		return fmt.Errorf("dropping datagrams needs nftables in the kernel: %w", err)
	}
	return nil
}

// Close lets the namespace go, once no process or socket is left in it.
func (h *Host) Close() {
	h.Handle.Close()
	_ = h.namespace.Close()
}
