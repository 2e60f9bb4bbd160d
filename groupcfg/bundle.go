package groupcfg

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/textfile"
)

// BundleSuffix ends the name of a bundle file.
const BundleSuffix = ".bundle"

const (
	bundleVersion     = 1
	bundleContentType = "application/vnd.mcue.bundle+cbor"
)

// Bundle is one device's configuration, signed for offline provisioning: a
// COSE_Sign1 message (RFC 9052) under Ed25519. It is not encrypted, and holds the group keys.
type Bundle struct {
	// Serial rises with each provisioning of a fleet. It orders bundles without a clock on the device.
	Serial uint64
	Issued time.Time
	Device *Device
	// Signer is the public key that the bundle names, and was signed with.
	Signer ed25519.PublicKey
	// Signed is the bundle as it is stored.
	Signed []byte
}

type bundlePayload struct {
	Version uint32          `cbor:"0,keyasint"`
	Serial  uint64          `cbor:"1,keyasint"`
	Issued  time.Time       `cbor:"2,keyasint"`
	Device  cbor.RawMessage `cbor:"3,keyasint"`
}

// SignBundle returns the bundle file for a device.
func SignBundle(d *Device, serial uint64, issued time.Time, key ed25519.PrivateKey) ([]byte, error) {
	device, err := cbor.Marshal(d)
	if err != nil {
		return nil, err
	}
	payload, err := cbor.Marshal(bundlePayload{bundleVersion, serial, issued, device})
	if err != nil {
		return nil, err
	}
	signer, err := cose.NewSigner(cose.AlgorithmEdDSA, key)
	if err != nil {
		return nil, err
	}
	signed, err := cose.Sign1(rand.Reader, signer, cose.Headers{Protected: cose.ProtectedHeader{
		cose.HeaderLabelAlgorithm:   cose.AlgorithmEdDSA,
		cose.HeaderLabelContentType: bundleContentType,
		cose.HeaderLabelKeyID:       []byte(key[ed25519.SeedSize:]), // The key's ID is the public key itself.
	}}, payload, nil)
	if len(signed) > textfile.MaxSize {
		return nil, errors.New("the bundle is larger than the limit of 8 MiB; simplify its areas")
	}
	return signed, err
}

// looksLikeBundle recognises a bundle whatever its file is called, even one whose first bytes are damaged.
func looksLikeBundle(data []byte) bool {
	const sign1Start = "\xd2\x84" // This is CBOR for the tag of COSE_Sign1 and an array of four.
	if bytes.HasPrefix(data, []byte(sign1Start)) {
		return true
	}
	head := data[:min(len(data), 100)]
	return bytes.Contains(head, []byte(bundleContentType)) && !utf8.Valid(data)
}

// OpenBundle checks a bundle's signature against the key that it names, and
// reads it. That shows it to be whole, not who made it; see [Bundle.Succeeds].
func OpenBundle(signed []byte) (*Bundle, error) {
	var message cose.Sign1Message
	if err := message.UnmarshalCBOR(signed); err != nil {
		return nil, errors.New("the bundle is damaged or cut short; copy it again")
	}
	tampered := errors.New("the bundle's signature does not match: it was altered after signing; copy it again")
	key, _ := message.Headers.Protected[cose.HeaderLabelKeyID].([]byte)
	if len(key) != ed25519.PublicKeySize || message.Headers.Protected[cose.HeaderLabelContentType] != bundleContentType {
		return nil, tampered
	}
	verifier, err := cose.NewVerifier(cose.AlgorithmEdDSA, ed25519.PublicKey(key))
	if err != nil || message.Verify(nil, verifier) != nil {
		return nil, tampered
	}

	var payload bundlePayload
	if err := cbor.Unmarshal(message.Payload, &payload); err != nil || payload.Version != bundleVersion {
		return nil, fmt.Errorf("the bundle has format version %d, which this release cannot read; upgrade mcue", payload.Version)
	}
	decoder, err := cbor.DecOptions{MaxArrayElements: textfile.MaxSize}.DecMode()
	if err != nil {
		return nil, err
	}
	b := &Bundle{
		Serial: payload.Serial,
		Issued: payload.Issued.UTC(),
		Device: &Device{},
		Signer: key,
		Signed: signed,
	}
	if err := decoder.Unmarshal(payload.Device, b.Device); err != nil {
		return nil, fmt.Errorf("the bundle is signed, but holds no configuration: %w", err)
	}
	var l loader
	l.review(problem.Place{File: "bundle"}, b.Device)
	b.Device.Warnings = warningsOf(&l.List)
	return b, nil
}

// Succeeds checks that b may take over from the bundle in force, which may be nil.
//
// The signer must be the trusted key, if that is set, and otherwise the signer of the bundle in force.
// So a device with neither trusts the first bundle that it is given. From the same signer, b must not be older.
func (b *Bundle) Succeeds(inForce *Bundle, trusted ed25519.PublicKey) error {
	if trusted == nil && inForce != nil {
		trusted = inForce.Signer
	}
	switch {
	case trusted != nil && !trusted.Equal(b.Signer):
		return fmt.Errorf("the bundle is signed by key %x, but this device trusts key %x; "+
			"provision it from the same fleet, or name the new key with --trust", b.Signer[:8], trusted[:8])
	case inForce != nil && inForce.Signer.Equal(b.Signer) && b.Serial < inForce.Serial:
		return fmt.Errorf("the bundle (serial %d) is older than the one in force (serial %d); provision the fleet again",
			b.Serial, inForce.Serial)
	}
	return nil
}
