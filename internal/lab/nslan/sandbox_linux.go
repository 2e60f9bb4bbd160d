package nslan

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Self runs this same program, even if its file is hidden or deleted.
const Self = "/proc/self/exe"

const (
	// outerMounts tells a sandboxed process its parent's ID and mount namespace. So it
	// can be sure that its own is another, and its children do not take it for theirs.
	outerMounts = "MCUE_SANDBOX_OUTER"
	// unusable is how a sandboxed process says that it was given no rights.
	unusable = 125
)

// InSandbox reports whether this process was started by [RunSandboxed].
func InSandbox() bool {
	outer, fromParent := strings.CutPrefix(os.Getenv(outerMounts), fmt.Sprintf("%d ", os.Getppid()))
	own, err := os.Readlink("/proc/self/ns/mnt")
	return err == nil && fromParent && outer != own
}

// RunSandboxed runs this program again with the given arguments, in new network
// and mount namespaces where it is free to build LANs, and returns its exit
// code. An ordinary user gets a user namespace for that. The copy must call [Prepare] first.
func RunSandboxed(ctx context.Context, args []string) (int, error) {
	outer, err := os.Readlink("/proc/self/ns/mnt")
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrNoNamespaces, err)
	}
	const namespaces = unix.CLONE_NEWNET | unix.CLONE_NEWNS
	for _, attributes := range []*syscall.SysProcAttr{
		{Cloneflags: namespaces},
		{
			Cloneflags:  namespaces | unix.CLONE_NEWUSER,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		},
	} {
		attributes.Pdeathsig = unix.SIGKILL
		cmd := exec.CommandContext(ctx, Self, args...)
		cmd.Args[0] = os.Args[0]
		cmd.SysProcAttr = attributes
		cmd.Env = append(os.Environ(), fmt.Sprintf("%s=%d %s", outerMounts, os.Getpid(), outer))
		cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
		cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
		cmd.WaitDelay = 5 * time.Second
		err = cmd.Start()
		if err != nil {
			continue
		}
		_ = cmd.Wait() // The exit code says it all.
		if code := cmd.ProcessState.ExitCode(); code != unusable {
			return max(code, -code), nil // Death by a signal gives -1, which becomes 1.
		}
		err = errors.New("this system gives no rights inside them")
	}
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		err = pathErr.Err
	}
	return 0, fmt.Errorf("%w: %w", ErrNoNamespaces, err)
}

// Prepare makes the sandbox's mounts private and checks that a LAN can be
// built. If not, the process exits in a way that [RunSandboxed] understands.
func Prepare() {
	err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
	if err == nil {
		err = tryLAN()
	}
	if err != nil {
		os.Exit(unusable)
	}
}

func tryLAN() error {
	network, err := New()
	if err != nil {
		return err
	}
	defer network.Close()
	host, err := NewHost()
	if err != nil {
		return err
	}
	defer host.Close()
	_, err = network.Plug(host, "e0")
	return err
}

// MountScratch covers a folder with a file system in memory, seen only in the sandbox and gone with it.
func MountScratch(dir string, bytes int64) error {
	if !InSandbox() {
		return errors.New("not in a sandbox")
	}
	return os.NewSyscallError("mount", unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,mode=700", bytes)))
}
