package provision

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// Secrets is the folder that holds a fleet's keys. A key or a token in it is made once, and never replaced.
type Secrets string

// SecretsOf returns the usual folder of a fleet file. It is beside that file, not with the bundles, which travel.
func SecretsOf(fleetFile string) Secrets {
	return Secrets(strings.TrimSuffix(fleetFile, filepath.Ext(fleetFile)) + ".secrets")
}

// keep returns a file's content, making it first if there is none.
func (s Secrets) keep(name string, create func() ([]byte, error)) (content []byte, path string, err error) {
	path = filepath.Join(string(s), name)
	content, err = os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return content, path, err
	}
	content, err = create()
	if err != nil {
		return nil, path, err
	}
	return content, path, platform.WriteFile(path, content, 0o600)
}

func (s Secrets) groupKey(group announce.GroupID) (prose.Key, error) {
	name := secretName(string(group.Canonical())) + ".key"
	text, path, err := s.keep(name, func() ([]byte, error) { return []byte(prose.NewKey().Hex() + "\n"), nil })
	if err != nil {
		return prose.Key{}, err
	}
	key, err := prose.ParseKey(string(text))
	if err != nil {
		return key, fmt.Errorf("%s is damaged: %w; restore it, or delete it to give the group a new key", path, err)
	}
	return key, nil
}

func (s Secrets) signingKey() (ed25519.PrivateKey, error) {
	text, path, err := s.keep("signing.pem", func() ([]byte, error) {
		_, key, err := ed25519.GenerateKey(nil)
		if err != nil {
			return nil, err
		}
		der, err := x509.MarshalPKCS8PrivateKey(key)
		return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
	})
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is not an Ed25519 key in PKCS #8; restore it, since devices trust only that key", path)
}

// nextSerial returns the serial for this run's bundles. It rises even if the clock is wrong and,
// with a right clock, even if the folder was restored from a backup.
func (s Secrets) nextSerial(now time.Time) (uint64, error) {
	text, path, err := s.keep("serial", func() ([]byte, error) { return []byte("0"), nil })
	if err != nil {
		return 0, err
	}
	last, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 63)
	if err != nil {
		return 0, fmt.Errorf("%s is damaged; delete it, and the serial is taken from the clock", path)
	}
	serial := max(last+1, uint64(max(now.Unix(), 0)))
	return serial, platform.WriteFile(path, fmt.Appendln(nil, serial), 0o600)
}

func encodePublicKey(key ed25519.PrivateKey) ([]byte, error) {
	der, err := x509.MarshalPKIXPublicKey(key.Public())
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), err
}

// ReadPublicKey reads the key that [Write] puts beside the bundles. An empty path gives nil.
func ReadPublicKey(path string) (ed25519.PublicKey, error) {
	if path == "" {
		return nil, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		if key, ok := parsed.(ed25519.PublicKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf(`%s is not a fleet's public key; use the %s that "mcue provision" wrote`, path, publicKeyName)
}
