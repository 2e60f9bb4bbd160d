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

func ioctl(file *os.File, request uintptr, argument unsafe.Pointer) (ok bool) {
	raw, err := file.SyscallConn()
	return err == nil && raw.Control(func(fd uintptr) {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(argument))
		ok = errno == 0
	}) == nil && ok
}

// openInput takes a pipe too, through which another program can feed events.
func openInput(path string, key uint16) (*os.File, error) {
	device, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	var keys keyBits
	isInput := ioctl(device, eviocgbitKeys, unsafe.Pointer(&keys))
	switch info, err := device.Stat(); {
	case isInput && !keys.has(key):
		return nil, errors.Join(fmt.Errorf("%s has no key %d", path, key), device.Close())
	case !isInput && (err != nil || info.Mode().Type() != fs.ModeNamedPipe):
		return nil, errors.Join(fmt.Errorf("%s is not an input device", path), device.Close())
	}
	// By default events bear the time of day, which can step during a hold.
	clock := int32(unix.CLOCK_MONOTONIC)
	ioctl(device, eviocsclockid, unsafe.Pointer(&clock))
	return device, nil
}

// keyState asks the device, for a key that was down before it was opened, or whose events were dropped.
func keyState(device *os.File, key uint16) (at time.Duration, down, known bool) {
	var keys keyBits
	var now unix.Timespec
	known = ioctl(device, eviocgkey, unsafe.Pointer(&keys)) && unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) == nil
	return time.Duration(now.Nano()), keys.has(key), known
}
