use std::borrow::Cow;

use proptest::prelude::*;

use super::PreParse;
use super::Transform::{self, *};
use crate::arbitrary::{seeded, text_of};

#[rustfmt::skip]
const CASES: &[(Transform, &[u8], &[u8])] = &[
    (None, b" A%41\0", b" A%41\0"),
    (Lowercase, b"AbC\xC9", b"abc\xC9"),
    (Uppercase, b"AbC\xE9", b"ABC\xE9"),
    (Trim, b" \t a b\r\n\x0B", b"a b"),
    (Trim, b"  ", b""),
    (Trim, b"voil\xC3\xA0", b"voil\xC3\xA0"),
    (TrimLeft, b"\n a ", b"a "),
    (TrimRight, b" a \n", b" a"),
    (RemoveWhitespace, b" a\tb\r\nc\xA0d", b"abcd"),
    (CompressWhiteSpace, b" a \t\r\n\x0B\x0C\xA0b\tcc", b" a b cc"),
    (RemoveNulls, b"\0a\0\0b", b"ab"),
    (ReplaceNulls, b"a\0\0b", b"a  b"),
    (UrlDecode, b"a%20b+c%2Fd%2f%ff", b"a b c/d/\xFF"),
    (UrlDecode, b"%2541%2B", b"%41+"),
    (UrlDecode, b"%zz%%41%u0041%4", b"%zz%A%u0041%4"),
    (UrlDecodeUni, b"%u0041%uFF1C%U013c%41+%u00", b"A<<A %u00"),
    (HtmlEntityDecode, b"&lt;a&GT;&quot;&amp;lt;&nbsp;", b"<a>\"&lt;\xA0"),
    (HtmlEntityDecode, b"&#60;&#x3C&#X3c;&#00000000000060x", b"<<<<x"),
    (HtmlEntityDecode, b"&ltscript&num=1&num;&apos;&verticalline;&vert;", b"<script&num=1#'||"),
    (HtmlEntityDecode, b"&#8364;&#99999999999;", "\u{20AC}\u{FFFD}".as_bytes()),
    (HtmlEntityDecode, b"&#;&#x;&unknown;&", b"&#;&#x;&unknown;&"),
    (CmdLine, b"C^a\"t' \\ /etc,;\tX  (y)", b"cat/etc x(y)"),
    (CmdLineUnix, b" C\\a't\"\t\n /etc;^ ", b"cat /etc;^"),
    (CmdLineWin, b" Po^\r\nw^\ne`r^\"s'\t C:\\\\\\x ", b"powers c:\\x"),
    (Base64Decode, b"SGVsbG8=", b"Hello"),
    (Base64Decode, b"SGVsbG8", b"Hello"),
    (Base64Decode, b"SGVs.bG8=", b"Hel"),
    (Base64DecodeExt, b"SG Vs.b\nG8=+/", b"Hello>"),
    (HexDecode, b"48656c6C6f", b"Hello"),
    (HexDecode, b"41-zz424", b"A-zzB4"),
    (SqlHexDecode, b"a 0x414243,0X44 0x 0x4 0x414", b"a ABC,D 0x 0x4 A4"),
    (Md5, b"abc", b"\x90\x01\x50\x98\x3c\xd2\x4f\xb0\xd6\x96\x3f\x7d\x28\xe1\x7f\x72"),
    (Sha256, b"abc", b"\xba\x78\x16\xbf\x8f\x01\xcf\xea\x41\x41\x40\xde\x5d\xae\x22\x23\
                       \xb0\x03\x61\xa3\x96\x17\x7a\x9c\xb4\x10\xff\x61\xf2\x00\x15\xad"),
    (ReplaceComments, b"a/*x*//**/b*/c/*/ open", b"a  b*/c "),
    (RemoveCommentsChar, b"a/*b*/c--d#e-f", b"abcde-f"),
    (EscapeSeqDecode, br#"\a\b\f\n\r\t\v\\\?\'\""#, b"\x07\x08\x0C\n\r\t\x0B\\?'\""),
    (EscapeSeqDecode, br"\x41\0101\101\0\z\xZ\", b"AAA\0\\z\\xZ\\"),
    (CssDecode, br"ja\vascript\3a \00003cb\ff1c\", b"javascript:<b<"),
    (CssDecode, b"a\\\nb\\\\41", b"ab\\41"),
    (JsDecode, br"\u0041\uff1c\x41\101\477\n\q\u12\", b"A<AA'7\nqu12\\"),
    (JsDecodeExt, br#"\u0041\x41\\n\/\'\"\n\t\q"#, br#"AA\n/'"\n\t\q"#),
    (NormalizePath, b"/a//b/./c/../d/", b"/a/b/d/"),
    (NormalizePath, b"/../../etc/passwd", b"/etc/passwd"),
    (NormalizePath, b"../../a/../b", b"../../b"),
    (NormalizePath, b"/a/../", b"/"),
    (NormalizePath, b"/.git/..a/...", b"/.git/..a/..."),
    (NormalizePath, br"/a\..\b", br"/a\..\b"),
    (NormalizePathWin, br"\a\\b\..\c", b"/a/c"),
    (CanonicalPath, br"/API;x/./a\..//C++%20%D0%92;y=%2f/", "/api/c++ \u{432}".as_bytes()),
    (CanonicalPath, b"/a/..;/", b"/"),
    (FoldCase, "A\u{412}\u{3A3}\u{3C2}\u{17F}\u{212A}\u{130}\u{DF}".as_bytes(), "a\u{432}\u{3C3}\u{3C3}ski\u{DF}".as_bytes()),
    (FoldCase, b"A\xFFB", b"a\xFFb"),
    (TrimValue, "\u{A0}\t\"a b\"\u{3000}\0".as_bytes(), b"a b"),
    (TrimValue, b" \xFF a \xFF", b"\xFF a \xFF"),
    (TrimValue, b"  ", b""),
    (AuthScheme, b"bEARER \t aB c", b"Bearer aB c"),
    (AuthScheme, b"aBc", b"aBc"),
    (Utf8ToUnicode, "a\u{E9}\u{20AC}\u{1F600}".as_bytes(), b"a%u00e9%u20ac%u1f600"),
    (Utf8ToUnicode, b"\xC0\xAF\xFF\xC3(\xE2\x82", b"%u002f\xFF\xC3(\xE2\x82"),
];

#[rustfmt::skip]
const PRE_PARSE_CASES: &[(PreParse, &str, &str)] = &[
    (PreParse::None, "a=%26;b", "a=%26;b"),
    (PreParse::UrlDecode, "a=1%26b%3D%u0032", "a=1&b=%u0032"),
    (PreParse::UrlDecodeUni, "a=1%u0026b%3D2", "a=1&b=2"),
    (PreParse::ReplaceSemicolonsWithAmpersands, "a=1;b=2&c", "a=1&b=2&c"),
    (PreParse::CombineDuplicateQueryArgsByComma, "a=1&b=2&A=3=4&c&a", "a=1,3=4,&b=2&c"),
    (PreParse::CombineDuplicateQueryArgsByComma, "a&a=1", "a=,1"),
    (PreParse::CombineDuplicateQueryArgsByComma, "a=1&&b", "a=1&&b"),
];

#[test]
fn each_transformation_gives_what_the_table_says() {
    for &(transform, input, expected) in CASES {
        for input in [Cow::Borrowed(input), Cow::Owned(input.to_vec())] {
            let output = transform.apply(input).escape_ascii().to_string();
            assert_eq!(output, expected.escape_ascii().to_string(), "{transform:?}");
        }
    }
    for &(transform, input, expected) in PRE_PARSE_CASES {
        let output = transform.apply(input.as_bytes().into());
        assert_eq!(String::from_utf8_lossy(&output), expected, "{transform:?}");
    }
}

#[test]
fn every_transformation_is_in_the_table_and_is_read_by_its_name() {
    assert_eq!((Transform::ALL.len(), PreParse::ALL.len()), (35, 5));
    for &transform in Transform::ALL {
        assert!(
            CASES.iter().any(|case| case.0 == transform),
            "{transform:?}"
        );
        assert_eq!(
            serde_json::from_value(transform.name().into()).ok(),
            Some(transform)
        );
    }
    for &transform in PreParse::ALL {
        assert!(
            PRE_PARSE_CASES.iter().any(|case| case.0 == transform),
            "{transform:?}"
        );
        assert_eq!(
            serde_json::from_value(transform.name().into()).ok(),
            Some(transform)
        );
    }
}

#[test]
fn a_value_that_does_not_change_is_not_copied() {
    for &transform in Transform::ALL {
        let always_new = matches!(transform, Base64Decode | Base64DecodeExt | Md5 | Sha256);
        let output = transform.apply(Cow::Borrowed(b"/_1.% &_"));
        assert_eq!(
            matches!(output, Cow::Owned(_)),
            always_new || transform == RemoveWhitespace,
            "{transform:?}"
        );
    }
}

#[test]
fn repeating_utf8_to_unicode_does_not_compound() {
    let input = "\u{E9}".repeat(1000).into_bytes();
    let output = (0..10).fold(Cow::from(&input), |value, _| Utf8ToUnicode.apply(value));
    assert_eq!(output.len(), 3 * input.len());
}

const PIECES: &str = "% %u %c3 %A9 \\ \\u \\x \\0 & &# &#x &lt ; = / . .. /* */ ^ 0x ff 41 7 \u{E9} \u{1F600} w6nD \r\n \t";

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn no_chain_panics_or_blows_up_a_value(
        input in text_of(PIECES),
        chain in prop::collection::vec(prop::sample::select(Transform::ALL), 1..=10),
    ) {
        let mut value = Cow::from(&input);
        for transform in chain {
            let before = value.len();
            value = transform.apply(value);
            prop_assert!(value.len() <= before || matches!(transform, Utf8ToUnicode | Md5 | Sha256 | FoldCase | CanonicalPath));
            prop_assert!(value.len() <= 4 * input.len().max(32));
        }
    }

    #[test]
    fn no_pre_parse_transformation_panics_or_blows_up_a_query(input in text_of(PIECES)) {
        for transform in PreParse::ALL {
            prop_assert!(transform.apply(Cow::from(&input)).len() <= input.len());
        }
    }

    #[test]
    fn a_normalized_path_is_already_normal(input in text_of("/ . .. a")) {
        let once = NormalizePath.apply(input.into());
        prop_assert_eq!(NormalizePath.apply(once.clone()), once);
    }
}
