package api

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// Listen opens the control socket, to its owner and group only. It replaces a socket that a dead agent left.
func Listen(ctx context.Context, path string) (net.Listener, error) {
	if longest := len(unix.RawSockaddrUnix{}.Path) - 1; len(path) > longest || path[0] == '@' {
		return nil, fmt.Errorf("the socket must be a file path of at most %d bytes; choose another with --socket", longest)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, fmt.Errorf("%w; choose another place with --socket", err)
	}
	if info, err := os.Lstat(path); err == nil {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		switch {
		case info.Mode().Type() != fs.ModeSocket:
			return nil, fmt.Errorf("%s exists and is not a socket; choose another with --socket", path)
		case err == nil:
			_ = conn.Close()
			return nil, fmt.Errorf("another agent is listening on %s; stop it, or choose another with --socket", path)
		case errors.Is(err, unix.ECONNREFUSED):
			_ = os.Remove(path)
		}
	}

	// On Linux the file takes the socket's mode at bind, so it is never open to others, even briefly.
	const mode = 0o660
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		controlErr := raw.Control(func(fd uintptr) { err = unix.Fchmod(int(fd), mode) })
		return errors.Join(controlErr, err)
	}}
	listener, err := config.Listen(ctx, "unix", path)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another place with --socket", err)
	}
	// The umask may have taken the group's access away.
	if err := os.Chmod(path, mode); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}
