package daemon

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/fleet/provision"
	"github.com/mcue/mcue/platform"
)

const (
	inForceName    = "bundle"
	inForceVersion = 1
)

// inForce is the file bundle.cbor: the last bundle that was accepted, and where it was read from. Its keys never change.
type inForce struct {
	Path   string `cbor:"1,keyasint"`
	Signed []byte `cbor:"2,keyasint"`
}

// open returns the bundle, or nil if there is none.
func (f inForce) open() *groupcfg.Bundle {
	bundle, _ := groupcfg.OpenBundle(f.Signed)
	return bundle
}

// BundleInForce returns the bundle that the agent of a state folder last accepted, or nil.
func BundleInForce(stateDir string) *groupcfg.Bundle {
	return platform.ReadState[inForce](stateDir, inForceName, inForceVersion).open()
}

// source is where an agent's configuration comes from.
type source struct {
	path string
	// trusted is the key in the file trustPath. It is nil if there is no such path, or until that file could be read.
	trustPath string
	trusted   ed25519.PublicKey
	// admit may refuse a configuration that is sound in itself.
	admit func(*groupcfg.Device) error
	// file stores current, the bundle in force.
	file    *platform.StateFile[inForce]
	current inForce
	// lastGood is the last device file that was accepted.
	lastGood *platform.StateFile[*groupcfg.Device]
	// offered is the latest sound configuration, admitted or not.
	offered offer
}

// offer is a configuration that has been read. Its bundle is nil if it came from a device file.
type offer struct {
	device *groupcfg.Device
	bundle *groupcfg.Bundle
}

// openSource returns a usable source even with an error, which is about the state folder.
func openSource(o Options, dir *platform.StateDir) (*source, error) {
	s := &source{
		path:      o.Config,
		trustPath: o.Trust,
		admit:     func(device *groupcfg.Device) error { return keepsEmergencies(o.StateDir, device) },
		file:      platform.NewStateFile[inForce](dir, inForceName, inForceVersion),
		lastGood:  platform.NewStateFile[*groupcfg.Device](dir, "device", inForceVersion),
	}
	var err error
	s.current, err = s.file.Load()
	return s, err
}

func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil {
		return whole
	}
	return path
}

// loadAtStart returns the configuration to start with, or nil, and why the one at the path was refused, if it was.
func (s *source) loadAtStart(alertLive bool) (device *groupcfg.Device, refused error) {
	device, refused = s.load()
	if refused != nil {
		device = s.fallback(alertLive)
	}
	if device != nil || !alertLive {
		return device, refused
	}
	// Nothing else is left to announce the alert with, so any sound configuration is admitted this once.
	admit := s.admit
	defer func() { s.admit = admit }()
	s.admit = func(*groupcfg.Device) error { return nil }
	return s.load()
}

// load reads the configuration. A bundle that it accepts is the one in force from then on.
func (s *source) load() (*groupcfg.Device, error) {
	if err := s.readTrust(); err != nil {
		return nil, err
	}
	config, err := groupcfg.Load(s.path)
	switch {
	case err != nil:
		return nil, err
	case config.Bundle != nil:
		return s.accept(config.Bundle)
	case config.Fleet != nil:
		return nil, fmt.Errorf(`%s is a fleet file; "mcue provision" makes each device's bundle from it`, s.path)
	case config.Device == nil:
		return nil, fmt.Errorf(`%s is a 3GPP document; name it in a device file, which "mcue init" writes`, s.path)
	case s.trusted != nil || s.pathHeldBundle():
		return nil, fmt.Errorf("%s is not signed, and this device takes only a signed bundle there", s.path)
	}
	s.offered = offer{device: config.Device}
	if err := s.admit(config.Device); err != nil {
		return nil, err
	}
	s.keep(config.Device)
	return config.Device, nil
}

// readTrust reads the key only once, so that a reload cannot change whom the device trusts.
func (s *source) readTrust() (err error) {
	if s.trusted == nil {
		s.trusted, err = provision.ReadPublicKey(s.trustPath)
	}
	return err
}

// pathHeldBundle reports whether the bundle in force was read from the same path.
func (s *source) pathHeldBundle() bool { return s.current.Path == absolute(s.path) }

// accept puts a bundle in force, if it has the right signer and is not older than the one in force.
func (s *source) accept(bundle *groupcfg.Bundle) (*groupcfg.Device, error) {
	if err := bundle.Succeeds(s.current.open(), s.trusted); err != nil {
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	s.offered = offer{device: bundle.Device, bundle: bundle}
	if err := s.admit(bundle.Device); err != nil {
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	bundle.Device.Warnings = append(bundle.Device.Warnings, s.keep(bundle.Device)...)
	return bundle.Device, nil
}

// keep stores a configuration as the one in force, unless a later one has been read.
func (s *source) keep(device *groupcfg.Device) []groupcfg.Warning {
	if device != s.offered.device {
		return nil
	}
	if s.offered.bundle == nil {
		_ = s.lastGood.Save(device) // The agent warns of a bad disk.
		return nil
	}
	s.current = inForce{absolute(s.path), s.offered.bundle.Signed}
	if err := s.file.Save(s.current); err != nil {
		const format = `cannot keep a copy of the bundle (%v), so an older one would pass after a restart; ` +
			`mend the disk and run "mcue reload"`
		return []groupcfg.Warning{{Code: "bundle-not-saved", Message: fmt.Sprintf(format, err)}}
	}
	return nil
}

// fallback returns what may stand in for a configuration that was refused, or nil.
// The bundle in force may stand in for another bundle. The last good device file may stand in only while an alert is
// live, since otherwise the user is waiting to see the errors.
func (s *source) fallback(alertLive bool) *groupcfg.Device {
	keyUnread := s.trustPath != "" && s.trusted == nil
	if keyUnread && !alertLive {
		return nil
	}
	bundle := s.current.open()
	trusted := bundle != nil && bundle.Succeeds(nil, s.trusted) == nil
	bundleExpected := s.pathHeldBundle() || filepath.Ext(s.path) == groupcfg.BundleSuffix
	if trusted && bundleExpected {
		return bundle.Device
	}
	if !alertLive {
		return nil
	}
	device, _ := s.lastGood.Load()
	return device
}
