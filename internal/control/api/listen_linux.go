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

// socketMode lets in the socket's owner and group, and nobody else.
const socketMode = 0o660

// Listen opens the control socket, to its owner and group only. It replaces a socket that a dead agent left.
// Its errors name setting, such as "--socket", as the way to choose another path.
func Listen(ctx context.Context, path, setting string) (net.Listener, error) {
	longest := len(unix.RawSockaddrUnix{}.Path) - 1
	abstract := path[0] == '@' // Such a socket has no file, and so no permissions.
	if len(path) > longest || abstract {
		return nil, fmt.Errorf("the socket must be a file path of at most %d bytes; choose another with %s", longest, setting)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, fmt.Errorf("%w; choose another place with %s", err, setting)
	}
	if err := removeIfStale(ctx, path, setting); err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: restrictBeforeBind}
	listener, err := config.Listen(ctx, "unix", path)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another place with %s", err, setting)
	}
	// The umask may have taken the group's access away.
	if err := os.Chmod(path, socketMode); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// removeIfStale removes a socket that nothing listens on. It refuses a live socket, and any other kind of file.
func removeIfStale(ctx context.Context, path, setting string) error {
	info, err := os.Lstat(path)
	if err == nil && info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; choose another with %s", path, setting)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err == nil {
		_ = conn.Close()
		return fmt.Errorf("another agent is listening on %s; stop it, or choose another with %s", path, setting)
	}
	if errors.Is(err, unix.ECONNREFUSED) {
		_ = os.Remove(path) // If the file stays, binding fails and says so.
	}
	return nil
}

// restrictBeforeBind sets the mode that Linux gives the file at bind, so that it is never open to others, even briefly.
func restrictBeforeBind(_, _ string, raw syscall.RawConn) error {
	var chmodErr error
	err := raw.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), socketMode) })
	return errors.Join(err, chmodErr)
}
