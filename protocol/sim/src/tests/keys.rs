use sheaf_types::{Claim, Parameters, Signature, ValidatorIndex};

use crate::{Keyring, Signatures};

#[test]
fn the_stand_in_accepts_and_refuses_what_real_signatures_do() {
    for signatures in [Signatures::StandIn, Signatures::Bls] {
        let keyring = Keyring::new(signatures, 1, &[1; 4], Parameters::default()).unwrap();
        let verifier = keyring.committee().verifier();
        let sign = |signer, message: &[u8]| keyring.signer(ValidatorIndex(signer)).sign(message);
        let verifies = |signers: &[u16], parts: &[Signature]| {
            let claim = Claim {
                message: b"yes".to_vec(),
                signers: signers.iter().copied().map(ValidatorIndex).collect(),
            };
            verifier.verify(&[claim], &verifier.aggregate(parts).unwrap())
        };
        let (first, second) = (sign(0, b"yes"), sign(1, b"yes"));
        assert!(verifies(&[0, 1], &[first, second]));
        assert!(!verifies(&[0, 1], &[first]));
        assert!(!verifies(&[0, 2], &[first, second]));
        assert!(!verifies(&[0, 1], &[first, sign(1, b"no")]));
        assert!(!verifies(&[0], &[first, second, second]));
        assert!(!verifies(&[0, 9], &[first]));

        let proposal = keyring.signer(ValidatorIndex(0)).sign_proposal(b"block");
        assert!(verifier.verify_proposal(ValidatorIndex(0), b"block", &proposal));
        assert!(!verifier.verify_proposal(ValidatorIndex(1), b"block", &proposal));
    }
}
