package platform

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// keyBits has a bit for each key, in C longs.
type keyBits [(0x2ff + 1) / strconv.IntSize]uint

func (bits *keyBits) has(key uint16) bool {
	word := int(key) / strconv.IntSize
	return word < len(bits) && bits[word]>>(key%strconv.IntSize)&1 == 1
}

// The requests of linux/input.h, as asm-generic/ioctl.h numbers them.
const (
	eviocgkey     = 2<<30 | unsafe.Sizeof(keyBits{})<<16 | 'E'<<8 | 0x18
	eviocgbitKeys = 2<<30 | unsafe.Sizeof(keyBits{})<<16 | 'E'<<8 | (0x20 + evKey)
	eviocsclockid = 1<<30 | 4<<16 | 'E'<<8 | 0xa0
)

// ioctl reports whether the request succeeded.
func ioctl(file *os.File, request uintptr, argument unsafe.Pointer) bool {
	raw, err := file.SyscallConn()
	if err != nil {
		return false
	}
	var errno unix.Errno
	err = raw.Control(func(fd uintptr) {
		_, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(argument))
	})
	return err == nil && errno == 0
}

// openInput opens an evdev device that has the given key. It takes a named pipe too,
// through which another program can feed events.
func openInput(path string, key uint16) (*os.File, error) {
	device, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	var keys keyBits
	isInput := ioctl(device, eviocgbitKeys, unsafe.Pointer(&keys))
	switch {
	case isInput && !keys.has(key):
		return nil, errors.Join(fmt.Errorf("%s has no key %d", path, key), device.Close())
	case !isInput && !isPipe(device):
		return nil, errors.Join(fmt.Errorf("%s is not an input device", path), device.Close())
	}
	// By default events bear the time of day, which can step during a hold.
	clock := int32(unix.CLOCK_MONOTONIC)
	ioctl(device, eviocsclockid, unsafe.Pointer(&clock))
	return device, nil
}

func isPipe(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode().Type() == fs.ModeNamedPipe
}

// keyState asks the device whether a key is down now. A pipe cannot say.
func keyState(device *os.File, key uint16) (at time.Duration, down, known bool) {
	var keys keyBits
	if !ioctl(device, eviocgkey, unsafe.Pointer(&keys)) {
		return 0, false, false
	}
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return 0, false, false
	}
	return time.Duration(now.Nano()), keys.has(key), true
}
